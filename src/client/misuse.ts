// A guard in the wrong place throws at once, which every framework takes for a failed request. Express 4 would not see
// a promise that rejects.

const FRAMEWORKS = {
  requireAuth: { name: 'Express', role: 'Express middleware' },
  fastifyAuth: { name: 'Fastify', role: 'an onRequest or preHandler hook of Fastify' },
  koaAuth: { name: 'Koa', role: 'Koa middleware' },
  honoAuth: { name: 'Hono', role: 'Hono middleware' },
  nestAuth: { name: 'NestJS', role: 'a NestJS guard' },
  authInterceptor: { name: 'grpc-js', role: 'a server interceptor of grpc-js' },
};

type Factory = keyof typeof FRAMEWORKS;

/** What tells the frameworks' arguments apart. */
type Argument =
  Partial<Record<'headers' | 'raw' | 'setHeader' | 'startRead', unknown> & { req: { raw?: unknown } }> | undefined;

/** The factory that suits whoever passed these arguments. */
function factoryFor(first: Argument, second: Argument, third: unknown): Factory | undefined {
  if (typeof second === 'function') return first?.req && (first.req.raw ? 'honoAuth' : 'koaAuth');
  if (typeof third !== 'function' || !first?.headers) return second?.startRead ? 'authInterceptor' : undefined;
  return !second?.setHeader && second?.raw ? 'fastifyAuth' : 'requireAuth';
}

function misplaced(used: Factory, right: Factory | undefined): TypeError {
  const { name, role } = FRAMEWORKS[used];
  if (!right) return new TypeError(`${used}(hufu) must be used as ${role}`);
  return new TypeError(`${used} is for ${name}: with ${FRAMEWORKS[right].name}, use ${right}`);
}

function uncalled(name: string): TypeError {
  return new TypeError(`${name} must be called with a client from createClient as its first argument`);
}

/** NestJS skips a global guard that has no `canActivate`, which would leave every route open. */
function failAsNestGuard<Target extends object>(target: Target, error: () => Error): Target {
  const value = () => {
    throw error();
  };
  return Object.defineProperty(target, 'canActivate', { value });
}

/** Catches `app.use(requireAuth)`: a factory that is used as the guard gets a request in place of the client. */
export function checkClient(name: string, hufu: object, method = 'verify'): void {
  if (typeof (hufu as Record<string, unknown> | undefined)?.[method] !== 'function') throw uncalled(name);
}

/** NestJS never calls a factory that is used as a global guard, so `checkClient` cannot catch that mistake. */
export function refuseUncalled(name: Factory, factory: object): void {
  failAsNestGuard(factory, () => uncalled(name));
}

export function refuseOtherFrameworks<Guard extends (...parameters: never[]) => unknown>(
  used: Factory,
  guard: Guard,
): Guard {
  // Not an arrow function, since NestJS tries to construct whatever function it finds in @UseGuards.
  function checked(first: Argument, second: Argument, third: unknown) {
    const right = new.target ? 'nestAuth' : factoryFor(first, second, third);
    if (right !== used) throw misplaced(used, right);
    return guard(first as never, second as never, third as never);
  }
  return failAsNestGuard(checked, () => misplaced(used, 'nestAuth')) as unknown as Guard;
}
