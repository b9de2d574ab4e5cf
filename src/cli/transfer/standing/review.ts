import type { Findings } from '../findings.js';
import { count, quote, shellWord } from '../words.js';
import { isStatus, markerOf, soundsMarked } from './headings.js';
import { isTime, type Mark } from './marks.js';
import { FLAGS, type Group, isExplained, isOver, type Standings, type Witness } from './standing.js';

// Some mistakes show only in the file as a whole. Each doubt stops the import, and names the flags that resolve it.

const MAX_SHOWN_VALUES = 5;
const MAX_CODE = 30;

export function review({ witnesses, rules, counts }: Standings, findings: Findings): void {
  const kept = counts.enabled + counts.disabled;
  for (const witness of witnesses.values()) {
    const groups = [...witness.groups.values()];
    const doubt =
      doubtContested(witness, groups) ??
      doubtOpen(witness, groups, kept) ??
      (isExplained(witness)
        ? doubtTheRest(witness, groups, kept)
        : (doubtMost(witness, groups, counts) ?? doubtBlanks(witness, groups, kept)));
    if (doubt) findings.addProblem(doubt.line, witness.column.name, doubt.message);
    else for (const warning of assumptions(witness, groups, kept)) findings.warn(warning);
  }
  for (const { outcome, text } of rules.filter(({ matched }) => !matched)) {
    findings.warn(`${FLAGS[outcome]} ${shellWord(text)} matches no row.`);
  }
  if (findings.problemCount > 0) return;
  if (counts.enabled < counts.disabled) findings.warn('Most users are disabled.');
  if (kept < counts.skipped) findings.warn('Most rows are left out.');
}

type Doubt = { line: number; message: string } | undefined;

function doubtContested({ column, contested }: Witness, groups: Group[]): Doubt {
  if (!contested) return undefined;
  const flag = groups.some(({ outcome }) => outcome === 'skipped') ? FLAGS.skipped : FLAGS.disabled;
  return {
    line: contested.line,
    message:
      `marks a user, but ${quote(contested.by.name)} says that this no longer applies; clear the cell in such rows, ` +
      `or add ${flag} ${shellWord(column.name)} if it still applies`,
  };
}

function doubtOpen(witness: Witness, groups: Group[], kept: number): Doubt {
  const open = groups.filter(({ doubtful }) => doubtful);
  const [first] = open;
  if (!first || marksNobody(witness, groups, kept)) return undefined;
  const flags = (flag: string) => likelyTests(witness, groups, open).map((test) => `${flag} ${shellWord(test)}`);
  return {
    line: first.line,
    message:
      `may mark users as ${first.outcome === 'skipped' ? 'deleted' : 'disabled'} with ${list(open)}; say which values do, as in ` +
      `${flags(FLAGS.disabled).join(' ')} to disable them or ${flags(FLAGS.skipped).join(' ')} to leave them out, ${waiver(witness)}`,
  };
}

/** People paste the example, so it names every doubtful code but the one that most users have. */
function likelyTests({ column }: Witness, groups: Group[], open: Group[]): string[] {
  const { marker, name } = column;
  const usual = groups.reduce((a, b) => (b.rows > a.rows ? b : a));
  const codes = open.length > 1 ? open.filter((group) => group !== usual || soundsMarked(group.value)) : open;
  const canName = codes.every((group) => group.value.length <= MAX_CODE && !isTime(group));
  if (!canName || (open.length > 1 && marker && !isStatus(marker))) return [name];
  return codes.slice(0, MAX_SHOWN_VALUES).map(({ value }) => `${name}=${value}`);
}

/** A status that everyone shares tells nobody apart, and a `state` that holds no codes is part of an address. */
function marksNobody({ column }: Witness, groups: Group[], kept: number): boolean {
  const filled = groups.filter(({ mark, basis }) => mark !== 'blank' && basis !== 'told');
  if (column.marker?.sense !== 'status' || filled.some(({ value }) => soundsMarked(value))) {
    return false;
  }
  // Ontario is "ON", and Oklahoma "OK".
  const isPlace = ({ mark, value }: Group) =>
    /^[a-z]{2}$/.test(value) || (mark === 'other' && /^\p{L}.|^\p{Script=Han}/u.test(value) && !markerOf(value));
  return (filled.length === 1 && countBlanks(groups, kept) === 0) || (column.key === 'state' && filled.every(isPlace));
}

/** Some systems write 0 for a normal user, or a date of their own for "never". Words cannot be the wrong way round. */
function doubtMost(witness: Witness, groups: Group[], counts: Standings['counts']): Doubt {
  const marked = groups.filter(
    ({ basis, outcome, mark }) => basis === 'understood' && outcome !== 'enabled' && /^(?:yes|no|past)$/.test(mark),
  );
  const [first] = marked;
  if (!first || first.outcome === 'enabled') return undefined;
  const all = counts.enabled + counts.disabled + (first.outcome === 'skipped' ? counts.skipped : 0);
  if (rowsOf(marked) * 2 <= all) return undefined;
  const flag = (test: string) => `${FLAGS[first.outcome as 'disabled']} ${shellWord(witness.column.name + test)}`;
  const opposite = groups.find(({ mark }) => mark === (first.mark === 'no' ? 'yes' : 'no'));
  const advice = isTime(first)
    ? `${flag('')} if that is right, or clear the cells whose time means "never"`
    : `${flag(`=${first.value}`)} if that is right, or ${flag(`=${opposite?.value ?? Number(first.mark === 'no')}`)} if it is the other way round`;
  return {
    line: first.line,
    message: `would ${first.outcome === 'skipped' ? 'leave out' : 'disable'} most users, with ${list(marked)}; add ${advice}`,
  };
}

/** PHP prints false as nothing, Go leaves it out, and a zero bit vanishes from a spreadsheet. */
function doubtBlanks(witness: Witness, groups: Group[], kept: number): Doubt {
  const { marker, name } = witness.column;
  const yes = groups.find(({ mark }) => mark === 'yes');
  const blanks = countBlanks(groups, kept);
  if (marker?.sense !== 'allows' || !yes || blanks === 0 || groups.some(({ mark }) => mark === 'no')) return undefined;
  return {
    line: (groups.find(isBlank) ?? yes).line,
    message:
      `is blank in ${count(blanks, 'row')} and never false, so a blank may mean false; ` +
      `add ${FLAGS.disabled} ${shellWord(`${name}=`)} if it does, ${waiver(witness)}`,
  };
}

/**
 * A value that no flag names counts as enabled. That is safe if there is one such value, or several in a status column.
 * It is not safe for a value that looks like a ban or a deletion.
 */
function doubtTheRest(witness: Witness, groups: Group[], kept: number): Doubt {
  const { marker, name } = witness.column;
  const rest = untold(witness, groups);
  const [first] = rest;
  if (!marker || !first) return undefined;
  const has = (...marks: Mark[]) => rest.some(({ mark }) => marks.includes(mark));
  const hasOnly = (...marks: Mark[]) => rest.every(({ mark }) => marks.includes(mark));
  const misspelt = witness.rules.find(({ matched }) => !matched);
  const isSeveral = rest.length + Math.sign(untoldBlanks(witness, groups, kept)) > 1;
  const isVague = isStatus(marker)
    ? (has('yes') && has('no')) || (misspelt && !hasOnly('yes', 'enabled'))
    : !hasOnly('no', 'enabled');
  const looksMarked = has('past') || rest.some(({ value }) => soundsMarked(value));
  if (!(isSeveral && isVague) && !looksMarked) return undefined;
  return {
    line: first.line,
    message:
      `${misspelt ? `matches ${shellWord(misspelt.text)} in no row, and` : 'also'} holds ${list(rest)}; ` +
      `add a flag for each value that marks a user, or also add --column ${shellWord(`${name}=ignore`)} if none does`,
  };
}

function untold({ column: { marker } }: Witness, groups: Group[]): Group[] {
  const isHarmless = ({ mark }: Group) => isOver(mark, marker) || (marker?.sense === 'allows-until' && mark !== 'past');
  return groups.filter((group) => group.outcome === 'enabled' && !isBlank(group) && !isHarmless(group));
}

function* assumptions(witness: Witness, groups: Group[], kept: number): Generator<string> {
  const { marker, name } = witness.column;
  if (!marker) return;
  const rest = untold(witness, groups);
  if (isExplained(witness) && rest.length > 1) yield `Treated ${list(rest)} in ${quote(name)} as enabled.`;

  for (const outcome of ['disabled', 'skipped']) {
    // The word "disabled" is no assumption.
    const marked = groups.filter((it) => it.basis === 'understood' && it.outcome === outcome && it.mark !== 'disabled');
    if (marked.length === 0) continue;
    const meaning = outcome === 'skipped' ? 'deleted, and left those rows out' : 'disabled';
    const isCode = isStatus(marker) && marked.some(({ value }) => value === '0');
    const advice = isCode ? ` If 1 means that instead, add ${FLAGS.disabled} ${shellWord(`${name}=1`)}.` : '';
    yield `Treated ${list(marked)} in ${quote(name)} as ${meaning}.${advice}`;
  }
  const blanks = untoldBlanks(witness, groups, kept);
  if (marker.sense === 'allows' && marker.certain && blanks > 0 && blanks < kept) {
    yield `Treated a blank ${quote(name)} as enabled, in ${count(blanks, 'row')}.`;
  }
}

function untoldBlanks({ rules }: Witness, groups: Group[], kept: number): number {
  return rules.some(({ value }) => value === '') ? 0 : countBlanks(groups, kept);
}

/** From the total, since a JSON object can be blank by lacking the key. */
function countBlanks(groups: Group[], kept: number): number {
  return Math.max(0, kept - rowsOf(groups.filter((group) => !isBlank(group) && group.outcome !== 'skipped')));
}

function isBlank({ mark }: Group): boolean {
  return mark === 'blank';
}

function rowsOf(groups: Group[]): number {
  return groups.reduce((sum, { rows }) => sum + rows, 0);
}

function list(groups: Group[]): string {
  const times = groups.filter(isTime);
  const texts = groups.filter((group) => !times.includes(group) && group.value.length > MAX_CODE);
  const codes = groups.filter((group) => !times.includes(group) && !texts.includes(group));
  const kinds: [string, Group[]][] = [
    ...codes.slice(0, MAX_SHOWN_VALUES).map((group): [string, Group[]] => [quote(group.value), [group]]),
    ['a time', times],
    ['other text', [...texts, ...codes.slice(MAX_SHOWN_VALUES)]],
  ];
  return kinds.flatMap(([what, of]) => (of.length > 0 ? `${what} (${count(rowsOf(of), 'row')})` : [])).join(', ');
}

function waiver({ column }: Witness): string {
  return `or add --column ${shellWord(`${column.name}=ignore`)}`;
}
