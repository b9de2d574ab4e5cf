import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { createClient, type Principal } from 'hufu/client';
import { CurrentPrincipal, nestAuth, RequirePermission } from 'hufu/nestjs';

@Controller()
class Profile {
  @Get()
  read(principal: Principal): string {
    return principal.account;
  }
}
// What `@CurrentPrincipal()` on the parameter compiles to. The linter cannot parse that form.
CurrentPrincipal()(Profile.prototype, 'read', 0);

@Module({ controllers: [Profile] })
class Application {}

async function main(target: string): Promise<void> {
  const hufu = createClient({ target, timeout: 30_000 });
  const app = await NestFactory.create(Application, { logger: false });
  await app.useGlobalGuards(nestAuth(hufu)).listen(0, '127.0.0.1');
  const { tokens } = await hufu.login({ account: 'demo', password: 'demo1234' });
  const get = async (token: string) => fetch(await app.getUrl(), { headers: { Authorization: `Bearer ${token}` } });
  console.log(`${await (await get(tokens.accessToken)).text()} ${(await get('x')).status}`);
  await app.close();
  hufu.close();
}

// @ts-expect-error: one permission, not a list.
export const mistake = () => RequirePermission(['orders:read']);

void main(process.argv[2]);
