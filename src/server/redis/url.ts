/** The host may be left out, which the URL standard allows only without credentials. */
export function toUrl(text = 'redis://'): URL {
  return new URL(URL.canParse(text) ? text : text.replace('@/', '@localhost/'));
}

/** All that Hufu takes from REDIS_URL. It throws a URIError for credentials that are not percent-encoded. */
export function parseRedisUrl(text: string | undefined) {
  const url = toUrl(text);
  return {
    secure: url.protocol === 'rediss:',
    username: decodeURIComponent(url.username) || undefined,
    password: decodeURIComponent(url.password) || undefined,
    host: url.hostname.replace(/^\[|\]$/g, '') || 'localhost',
    port: Number(url.port || 6379),
    db: Number(url.pathname.slice(1)) || 0,
  };
}
