import { UsageError } from '../../../protocol/errors.js';
import { type Column, foldHeading, type Row, textOf } from '../columns.js';
import { isStatus, type Marker, topicOf } from './headings.js';
import { ALARMING, foldValue, type Mark, markOf } from './marks.js';

/** What becomes of a row, from the mildest to the most severe. The most severe that any column asks for counts. */
const OUTCOMES = ['enabled', 'disabled', 'skipped'] as const;
export type Outcome = (typeof OUTCOMES)[number];

export const FLAGS = { disabled: '--disabled-when', skipped: '--skip-when' };

export interface Rule {
  outcome: keyof typeof FLAGS;
  /** As it was typed. */
  text: string;
  key: string;
  /** Without one, the rule takes every value that is neither blank nor false. */
  value: string | undefined;
  matched: boolean;
}

/** What one value means in one column. */
export interface Reading {
  value: string;
  mark: Mark;
  outcome: Outcome;
  /** `told` by a flag, `understood` from heading and value, or `open`: then the outcome is only what it might mean. */
  basis: 'told' | 'understood' | 'open';
}

/** The rows that hold one value, without those that another column leaves out. */
export interface Group extends Reading {
  rows: number;
  line: number;
  /** Whether the reading is open, and would make a difference to one of the rows. `line` is then the first such. */
  doubtful: boolean;
}

/** A column that affects who may sign in. */
export interface Witness {
  column: Column;
  rules: Rule[];
  groups: Map<string, Group>;
  /** The first row in which another column contradicts this one. */
  contested?: { line: number; by: Column };
}

/** Past this many values in a column, the rest are grouped by their kind. */
const MAX_GROUPS = 50;

export function parseRules(outcome: Rule['outcome'], texts: string[] = []): Rule[] {
  return texts.map((text) => {
    const [, name = '', value] = /^([^=＝]*)(?:[=＝](.*))?$/s.exec(text) ?? [];
    if (!foldHeading(name)) throw new UsageError(`${FLAGS[outcome]} takes COLUMN or COLUMN=VALUE`);
    return { outcome, text, key: foldHeading(name), value: value && foldValue(value), matched: false };
  });
}

/** Whether flags say what the column's codes mean. Then 0 and 1 lose their usual meanings. */
export function isExplained({ column, rules }: Witness): boolean {
  return rules.some(({ outcome }) => outcome === 'disabled' || !isStatus(column.marker));
}

/** Decides for each row whether its user may sign in, and keeps the evidence by which `review` judges the whole file. */
export class Standings {
  readonly witnesses = new Map<string, Witness>();
  readonly counts = { enabled: 0, disabled: 0, skipped: 0 };

  constructor(
    readonly rules: Rule[],
    private readonly now: number,
  ) {}

  judge(row: Row): Outcome {
    const readings: [Witness, Reading][] = [];
    for (const [at, column] of row.columns.entries()) {
      const text = row.texts[at] ?? '';
      const watched = column.marker || column.ruled || (column.field === undefined && ALARMING.test(text));
      if (!watched) continue;
      const witness = this.#witness(column);
      const value = foldValue(text);
      readings.push([witness, witness.groups.get(value) ?? this.#read(witness, value)]);
    }

    let outcome: Outcome = 'enabled';
    for (const [, reading] of readings) if (reading.basis !== 'open') outcome = worse(outcome, reading.outcome);
    // A JSON object can be blank by lacking the key.
    for (const rule of this.rules) {
      if (rule.value !== '' || foldValue(textOf(row, rule.key))) continue;
      rule.matched = true;
      outcome = worse(outcome, rule.outcome);
    }

    this.counts[outcome]++;
    for (const [witness, reading] of readings) {
      if (outcome === 'skipped' && reading.outcome !== 'skipped') continue;
      const group = groupOf(witness, reading, row.line);
      group.rows++;
      const rival = outcome !== 'enabled' && reading.outcome === outcome && rivalOf(witness, reading, readings);
      if (rival) witness.contested ??= { line: row.line, by: rival };
      if (group.doubtful || group.basis !== 'open' || worse(outcome, group.outcome) === outcome) continue;
      Object.assign(group, { doubtful: true, line: row.line });
    }
    return outcome;
  }

  #witness(column: Column): Witness {
    let witness = this.witnesses.get(column.name);
    if (!witness) {
      witness = { column, rules: this.rules.filter(({ key }) => key === column.key), groups: new Map() };
      this.witnesses.set(column.name, witness);
    }
    return witness;
  }

  #read(witness: Witness, value: string): Reading {
    const mark = meansNever(value, witness.column) ? 'no' : markOf(value, this.now);
    const { marker, ruled } = witness.column;
    const isSet = !isUnset(mark, marker);
    const rules = witness.rules.filter((rule) => (rule.value === undefined ? isSet : rule.value === value));
    for (const rule of rules) rule.matched = true;
    if (rules.length > 0)
      return { value, mark, basis: 'told', outcome: rules.map((rule) => rule.outcome).reduce(worse) };

    const byWord = mark === 'deleted' ? 'skipped' : mark === 'disabled' ? 'disabled' : undefined;
    if (!marker) {
      const alarming = witness.column.field === undefined && ALARMING.test(value);
      if (alarming) return { value, mark, basis: 'open', outcome: 'disabled' };
      return { value, mark, basis: 'understood', outcome: 'enabled' };
    }
    if (byWord) return { value, mark, basis: marker.certain || ruled ? 'understood' : 'open', outcome: byWord };
    if (isExplained(witness)) return { value, mark, basis: 'understood', outcome: 'enabled' };
    return { value, mark, ...byHeading(witness.column, marker, mark) };
  }
}

/** Whether a time in this column is that of a ban or a deletion. Under `locked` it could be the start or the end. */
function saysWhen({ marker, key }: Column): boolean {
  return marker?.sense === 'deletes' || key.endsWith('edat');
}

/** The year 9999 means a permanent ban in `locked_until`, but it means "never" in `deleted_at` or `banned_at`. */
function meansNever(value: string, column: Column): boolean {
  return saysWhen(column) && /^(?:9999-|infinity$)/.test(value);
}

function isUnset(mark: Mark, marker: Marker | undefined): boolean {
  if (marker?.sense === 'allows-until') return mark !== 'past' && mark !== 'yes';
  return mark === 'blank' || mark === 'no' || mark === 'enabled' || isOver(mark, marker);
}

export function isOver(mark: Mark, marker: Marker | undefined): boolean {
  return mark === 'past' && marker?.sense === 'bars-until';
}

function byHeading(column: Column, marker: Marker, mark: Mark): Pick<Reading, 'outcome' | 'basis'> {
  const { sense, certain } = marker;
  const clear = { outcome: 'enabled', basis: 'understood' } as const;
  if (isStatus(marker)) {
    if (mark === 'blank' || mark === 'enabled' || (mark === 'yes' && sense === 'allows')) return clear;
    return { outcome: 'disabled', basis: certain && mark === 'no' ? 'understood' : 'open' };
  }
  if (isUnset(mark, marker)) return clear;
  const basis = certain && (mark === 'yes' || (mark === 'past' && saysWhen(column))) ? 'understood' : 'open';
  return { outcome: sense === 'deletes' ? 'skipped' : 'disabled', basis };
}

/** A ban may have run out, and a user who was restored may have kept the time of their deletion. */
function rivalOf({ column }: Witness, { basis, mark }: Reading, others: [Witness, Reading][]): Column | undefined {
  const topic = basis === 'understood' && topicOf(column.key);
  const takesBack = ([{ column: other }, its]: [Witness, Reading]) =>
    topicOf(other.key) === topic &&
    (isOver(its.mark, other.marker) || (mark === 'past' && its.mark === 'no' && other.marker?.certain));
  return topic ? others.find(takesBack)?.[0].column : undefined;
}

function worse<T extends Outcome>(a: T, b: T): T {
  return OUTCOMES.indexOf(b) > OUTCOMES.indexOf(a) ? b : a;
}

function groupOf({ groups }: Witness, reading: Reading, line: number): Group {
  const isOwnGroup = groups.has(reading.value) || groups.size < MAX_GROUPS;
  // No value has a space at its start, so these keys are free.
  const key = isOwnGroup ? reading.value : ` ${reading.mark} ${reading.basis} ${reading.outcome}`;
  const group = groups.get(key) ?? { ...reading, rows: 0, line, doubtful: false };
  groups.set(key, group);
  return group;
}
