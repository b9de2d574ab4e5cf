import { invalid } from '../../../protocol/errors.js';
import type * as wire from '../../../protocol/gen/hufu/auth/v1/api_keys.js';
import { parseKey, parseKeys } from '../../accounts/identifiers.js';
import type { Call } from '../call.js';
import { parseSpan } from '../messages.js';

const MAX_PERMISSIONS = 256;

export function createApiKey(request: wire.CreateApiKeyRequest, call: Call): Promise<wire.CreateApiKeyResponse> {
  const name = keyName(request, call);
  // In the audit log, a number stands for a key of HUFU_API_KEYS.
  if (/^\d+$/.test(name)) throw invalid('name', 'malformed', 'must not be a number');
  const permissions = parseKeys('permissions', request.permissions);
  if (permissions.length === 0) throw invalid('permissions', 'required', 'needs at least one permission');
  if (permissions.length > MAX_PERMISSIONS) throw invalid('permissions', 'too_long', `are over ${MAX_PERMISSIONS}`);
  const lifetime = request.lifetime && parseSpan('lifetime', request.lifetime);
  return call.core.keyChanges.create(call.actor, { name, permissions, lifetime });
}

export async function listApiKeys(_request: unknown, call: Call): Promise<wire.ListApiKeysResponse> {
  await call.core.keyCheck.saveUses();
  return { apiKeys: await call.core.keyChanges.list() };
}

export async function revokeApiKey(request: wire.RevokeApiKeyRequest, call: Call): Promise<wire.RevokeApiKeyResponse> {
  await call.core.keyChanges.revoke(call.actor, keyName(request, call));
  return {};
}

function keyName(request: { name: string }, call: Call): string {
  // A key that is pasted here by mistake is too long for a name, and so never reaches the audit log.
  call.audit.detail = parseKey('name', request.name);
  return call.audit.detail;
}
