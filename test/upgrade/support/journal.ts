import { eventually } from '../../support/waiting.js';

/**
 * Waits until Redis holds all that the journal holds now. Servers share that position, so this says something about
 * one version's follower only while no other version runs.
 */
export async function journalIsApplied({ redis, sql }) {
  const [{ value: last }] = await sql("select value from counters where name = 'journal'");
  const applied = async () => Number(await redis.command('GET', 'hufu:journal:{0}:applied'));
  await eventually(async () => (await applied()) >= Number(last), `the journal to be applied up to ${last}`);
}
