let keys = 0;

/** A new stored key with exactly these permissions. `as` holds the options of a call made with it. */
export async function createKey(hufu, ...permissions) {
  const { apiKey, key } = await hufu.root.apiKeys.createApiKey({ name: `key${++keys}`, permissions });
  return { ...apiKey, key, as: { apiKey: key } };
}
