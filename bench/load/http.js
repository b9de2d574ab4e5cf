// HTTP requests outside the timed part of a round. Unlike wrk, this sends each exactly once.
import { Agent, get } from 'node:http';
import { IN_FLIGHT } from './drive.js';

export function statusOf(port, { path, headers }, agent = false) {
  return new Promise((resolve, reject) => {
    const request = get({ host: '127.0.0.1', port, path, headers, agent, timeout: 15_000 }, (response) => {
      response.resume().on('end', () => resolve(response.statusCode));
    });
    request.on('timeout', () => request.destroy()).on('error', reject);
  });
}

/** Fails unless every request gets a 200. */
export async function sendEach(port, requests) {
  const [agent, left] = [new Agent({ keepAlive: true }), requests.values()];
  async function work() {
    for (const request of left) {
      const status = await statusOf(port, request, agent);
      if (status !== 200) throw new Error(`${request.path} responded with ${status}`);
    }
  }
  await Promise.all(Array.from({ length: IN_FLIGHT }, work)).finally(() => agent.destroy());
}
