import {
  type CanActivate,
  createParamDecorator,
  type ExecutionContext,
  HttpException,
  type NestInterceptor,
  SetMetadata,
  UseInterceptors,
} from '@nestjs/common';
import type { Principal } from '../protocol/gen/hufu/auth/v1/auth.js';
import { type Refusal, type Verifier, verifyRequest } from './authenticate.js';
import { checkPermission, principalOf } from './guard.js';
import type { RequestHeaders } from './http.js';
import { checkClient, refuseUncalled } from './misuse.js';

const PUBLIC = 'hufu:public';
const PERMISSIONS = 'hufu:permissions';

/** What the Express and Fastify platforms have in common. */
interface PlatformRequest {
  headers: RequestHeaders;
  ip?: string;
  principal?: Principal;
}

interface PlatformResponse {
  header(name: string, value: string): unknown;
}

/** The requests whose `@RequirePermission` a guard has enforced. */
const permitted = new WeakSet<object>();

/** A guard that admits signed-in users, and otherwise throws an `HttpException` of 401, 403 or 503. */
export function nestAuth(hufu: Verifier, ...none: []): CanActivate {
  checkClient('nestAuth', hufu);
  if (none.length > 0) throw new TypeError('nestAuth takes no options: require a permission with @RequirePermission');

  return {
    async canActivate(context) {
      const declared = permissionsOf(context);
      if (declared.length === 0 && (isPublic(context.getHandler()) || isPublic(context.getClass()))) return true;

      const request = requestOf(context);
      for (const permission of declared.length > 0 ? declared : [undefined]) {
        const { principal, refusal } = await verifyRequest(hufu, request.headers, request.ip, permission);
        if (refusal) throw toException(refusal, context.switchToHttp().getResponse());
        request.principal = principal;
      }
      if (declared.length > 0) permitted.add(request);
      return true;
    },
  };
}
refuseUncalled('nestAuth', nestAuth);

/** Opens a method, or the methods of a class, to anyone. A `@RequirePermission` on the method still applies. */
export function Public(...none: []): ClassDecorator & MethodDecorator {
  if (none.length > 0) throw new TypeError('write @Public(), with parentheses and no arguments');
  return SetMetadata(PUBLIC, true);
}

/** The user must hold this permission, and every other that the method or its class requires. */
export function RequirePermission(permission: string, ...none: []): ClassDecorator & MethodDecorator {
  checkPermission(none.length > 0 ? undefined : permission);
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor) => {
    const holder = descriptor?.value ?? target;
    Reflect.defineMetadata(PERMISSIONS, [...declaredOn(holder), permission], holder);
    UseInterceptors(failWithoutGuard)(target, key as string, descriptor as PropertyDescriptor);
  };
}

const principalParameter = createParamDecorator((_data, context) => principalOf(requestOf(context)));

/** Passes the principal as a parameter. The request fails if no guard has checked it. */
export function CurrentPrincipal(...none: []): ParameterDecorator {
  if (none.length > 0) throw new TypeError('write @CurrentPrincipal(), with parentheses and no arguments');
  return principalParameter();
}

/** Interceptors run after all guards, so this one can tell that a permission was declared and never checked. */
const failWithoutGuard: NestInterceptor = {
  intercept(context, next) {
    if (permissionsOf(context).length === 0 || permitted.has(requestOf(context))) return next.handle();
    throw new Error('@RequirePermission needs a guard: add nestAuth(hufu) to the application or the controller');
  },
};

/** A class inherits permissions, but is not public because its parent is. */
function isPublic(target: object): boolean {
  return Reflect.getOwnMetadata(PUBLIC, target) === true;
}

function declaredOn(target: object): string[] {
  return Reflect.getMetadata(PERMISSIONS, target) ?? [];
}

/** A public method is exempt from the permissions of its class. */
function permissionsOf(context: ExecutionContext): string[] {
  const method = context.getHandler();
  return [...(isPublic(method) ? [] : declaredOn(context.getClass())), ...declaredOn(method)];
}

/** In any other context the first argument is the caller's own data, which could pass for a request. */
function requestOf(context: ExecutionContext): PlatformRequest {
  const type = context.getType();
  if (type !== 'http') throw new Error(`nestAuth guards only HTTP routes, and this context is ${type}`);
  return context.switchToHttp().getRequest();
}

/** An exception, so that the application's filters see it. Whichever of them writes the body chooses its type. */
function toException({ status, headers, body, error }: Refusal, response: PlatformResponse): HttpException {
  for (const [name, value] of Object.entries(headers)) if (name !== 'Content-Type') response.header(name, value);
  return new HttpException(JSON.parse(body), status, { cause: error });
}
