import { decodeToken, type Session } from '../../../src/browser/index.js';
import { byId, element } from './dom.js';
import { say } from './texts.js';

const TIMES = ['iat', 'nbf', 'exp', 'data.loginTime'];

function flatten(claims: object, prefix = ''): [string, unknown][] {
  return Object.entries(claims).flatMap(([name, value]) =>
    value && typeof value === 'object' ? flatten(value, `${prefix}${name}.`) : [[prefix + name, value]],
  );
}

function clockFace(milliseconds: number): string {
  const seconds = Math.max(0, Math.ceil(milliseconds / 1000));
  const hours = Math.floor(seconds / 3600);
  const rest = [Math.floor(seconds / 60) % 60, seconds % 60].map((part) => String(part).padStart(2, '0'));
  return [...(hours ? [hours] : []), ...rest].join(':');
}

export function showToken({ accessToken, user, userId }: Session): void {
  const claims = flatten(decodeToken(accessToken) ?? {});
  const account = Object.fromEntries(claims)['data.account'] ?? '…';
  byId('nickname').textContent = String(user?.nickname || user?.nickName || account);
  byId('identity').textContent = say('identity', account, userId);
  byId('claims').replaceChildren(
    ...claims.flatMap(([name, value]) => {
      const time = TIMES.includes(name) ? new Date(Number(value) * 1000).toLocaleTimeString('en-GB') : '';
      return [element('dt', '', name), element('dd', '', JSON.stringify(value), element('small', '', time))];
    }),
  );
}

export function showLifetime({ accessToken, expiresAt, renewAt }: Session): void {
  const { iat = 0, exp = 1 } = decodeToken(accessToken) ?? {};
  const share = (span: number) => `${Math.max(0, Math.min(100, span / 10 / (exp - iat)))}%`;
  const now = Date.now();
  byId('countdown').textContent = clockFace(expiresAt - now);
  byId('renewal').textContent = renewAt > now ? say('renewsIn', clockFace(renewAt - now)) : say('renewalDue');
  byId('lifetime').style.setProperty('--left', share(expiresAt - now));
  byId('lifetime').style.setProperty('--renew', share(expiresAt - renewAt));
}
