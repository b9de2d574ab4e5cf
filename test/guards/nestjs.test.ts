import { Catch, Get, HttpException, UseGuards } from '@nestjs/common';
import { APP_GUARD, ExternalContextCreator } from '@nestjs/core';
import { describe, expect, it } from 'vitest';
import { HufuError } from '../../src/client/index.js';
import { CurrentPrincipal, nestAuth, Public, RequirePermission, RequireSecondFactor } from '../../src/client/nestjs.js';
import { bearer } from '../support/http.js';
import { defineController, PLATFORMS, serveNest } from './frameworks.js';

/** A token here is the list of its user's permissions, with a 2 for a second factor. The shared cases run the guard against a real server. */
const hufu = {
  async verify({ token, requiredPermission, requireSecondFactor }) {
    if (requiredPermission && !token.includes(requiredPermission)) throw new HufuError('PERMISSION_DENIED');
    if (requireSecondFactor && !token.includes('2')) throw new HufuError('SECOND_FACTOR_REQUIRED');
    return { principal: { userId: token } };
  },
};
const providers = [{ provide: APP_GUARD, useFactory: () => nestAuth(hufu) }];
const route = (path, ...decorators) => [[Get(path), ...decorators], undefined, () => 'served'];
const whoAmI = (path, ...decorators) => [[Get(path), ...decorators], CurrentPrincipal(), ({ userId }) => userId];

describe.each(Object.entries(PLATFORMS))('nestAuth on %s', (_name, Adapter) => {
  it('requires the permissions of both class and method, unless the route is public', async () => {
    const open = defineController('open', [Public()], { all: route('all'), b: route('b', RequirePermission('b')) });
    const strict = defineController('a', [RequirePermission('a')], {
      plain: route('plain'),
      b: route('b', RequirePermission('b')),
      open: route('open', Public()),
    });
    const controllers = [
      open,
      strict,
      defineController('none', [], {
        plain: route('plain'),
        twice: route('twice', RequirePermission('a'), RequirePermission('b')),
        both: route('both', Public(), RequirePermission('b')),
      }),
      defineController('heir-of-a', [RequirePermission('b')], {}, strict),
      defineController('heir-of-open', [], {}, open),
    ];
    const nest = await serveNest(Adapter, { controllers, providers });
    const callers = [{}, ...['x', 'a', 'b', 'ab'].map(bearer)];
    for (const [path, ...expected] of [
      ['/none/plain', 401, 200, 200, 200, 200],
      ['/none/twice', 401, 403, 403, 403, 200],
      ['/none/both', 401, 403, 403, 200, 200],
      ['/open/all', 200, 200, 200, 200, 200],
      ['/open/b', 401, 403, 403, 200, 200],
      ['/a/plain', 401, 403, 200, 403, 200],
      ['/a/b', 401, 403, 403, 403, 200],
      ['/a/open', 200, 200, 200, 200, 200],
      ['/heir-of-a/plain', 401, 403, 403, 403, 200],
      ['/heir-of-open/all', 401, 200, 200, 200, 200],
    ]) {
      const responses = await Promise.all(callers.map((headers) => nest.get(path, headers)));
      expect(
        responses.map(({ status }) => status),
        path,
      ).toEqual(expected);
    }
  });

  it('demands a second factor for a method, a class and its heirs, unless the route is public', async () => {
    const strict = defineController('strict', [RequireSecondFactor()], {
      a: route('a', RequirePermission('a')),
      open: route('open', Public()),
    });
    const open = defineController('open', [Public()], { strict: route('strict', RequireSecondFactor()) });
    const controllers = [strict, open, defineController('heir', [], {}, strict)];
    const nest = await serveNest(Adapter, { controllers, providers });
    const statuses = (path) =>
      Promise.all(['a', '2', 'a2'].map(async (token) => (await nest.get(path, bearer(token))).status));
    expect(await statuses('/strict/a')).toEqual([403, 403, 200]);
    expect(await statuses('/heir/a')).toEqual([403, 403, 200]);
    expect(await statuses('/strict/open')).toEqual([200, 200, 200]);
    expect(await statuses('/open/strict')).toEqual([403, 200, 200]);
  });

  it('passes the principal as a parameter, and fails a route that no guard has checked', async () => {
    const controller = defineController('', [], {
      guarded: whoAmI('guarded', UseGuards(nestAuth(hufu)), RequirePermission('a')),
      unguarded: whoAmI('unguarded'),
      forgotten: route('forgotten', RequirePermission('a')),
      unchecked: route('unchecked', RequireSecondFactor()),
    });
    const nest = await serveNest(Adapter, { controllers: [controller] });
    expect((await nest.get('/guarded', bearer('ab'))).text).toBe('ab');
    for (const path of ['/unguarded', '/forgotten', '/unchecked']) {
      expect((await nest.get(path, bearer('ab'))).status).toBe(500);
    }
    expect(nest.errors).toEqual(
      ['no principal', 'needs a guard', 'needs a guard'].map((text) => expect.stringContaining(text)),
    );
  });

  it("lets the application's exception filter word a refusal", async () => {
    class Filter {
      catch(exception, host) {
        host.switchToHttp().getResponse().status(exception.getStatus()).send({ why: exception.cause.reason });
      }
    }
    Catch(HttpException)(Filter);
    const controllers = [defineController('', [], { plain: route('') })];
    const nest = await serveNest(Adapter, { controllers, providers }, (app) => app.useGlobalFilters(new Filter()));
    expect(await nest.get('/')).toMatchObject({
      status: 401,
      headers: { 'www-authenticate': 'Bearer' },
      body: { why: 'TOKEN_INVALID' },
    });
  });
});

it.each(['rpc', 'ws', 'graphql'])(
  'fails a handler in a %s context, even if its data looks like a request',
  async (type) => {
    const Class = defineController('', [], { closed: route('closed'), open: route('open', Public()) });
    const { app } = await serveNest(PLATFORMS.Express, { controllers: [Class], providers });
    const instance = app.get(Class);
    const call = (name) => {
      const defaults = Array(5).fill(undefined);
      const handler = app.get(ExternalContextCreator).create(instance, instance[name], name, ...defaults, type);
      return handler({ headers: { authorization: 'Bearer a' } });
    };
    await expect(call('closed')).rejects.toThrow(`guards only HTTP routes, and this context is ${type}`);
    expect(await call('open')).toBe('served');
  },
);

it('refuses a decorator that was not called, or that names no single permission', () => {
  for (const decorator of [Public, RequirePermission, RequireSecondFactor, CurrentPrincipal]) {
    expect(() => defineController('', [decorator], {})).toThrow(TypeError);
  }
  for (const given of [[], [''], [undefined], [['a']], ['a', 'b']]) {
    expect(() => RequirePermission(...given)).toThrow('one permission');
  }
});
