// The users of every system under test, and their devices.

export const PASSWORD = 'plum-harbour-lantern-7';
export const ROLE = 'member';

const USER_AGENTS = {
  Web: 'Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36',
  iOS: 'Mozilla/5.0 (iPhone; CPU iPhone OS 18_1 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.1 Mobile/15E148 Safari/604.1',
};

export function person(index) {
  const id = String(1_000_000 + index);
  return { id, username: `user${id}`, email: `user.${id}@example.com`, phone: `1380${id}`, nickname: `User ${id}` };
}

export function device(index, platform) {
  return { platform, fingerprint: '', ip: `203.0.113.${index % 256}`, userAgent: USER_AGENTS[platform] };
}
