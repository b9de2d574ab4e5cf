import { type Call, lastChance } from './calls.js';

/** A value that one client sets, one call after another, and what a reader may therefore see. */
export class Register<Value> {
  readonly writes: { value: Value; call: Call }[] = [];

  /** `mayBeLost` tells whether a store was allowed to forget a write that had been answered. */
  constructor(
    private readonly initial: Value,
    private readonly mayBeLost: (call: Call, value: Value) => boolean,
  ) {}

  write(value: Value, call: Call): void {
    this.writes.push({ value, call });
  }

  /** What a read that began at this time may see, newest first. */
  possible(at: number): Value[] {
    const last = this.writes.findLastIndex(
      ({ value, call }) => call.reason === 'OK' && call.ended < at && !this.mayBeLost(call, value),
    );
    const values = this.writes
      .slice(Math.max(last, 0))
      .map(({ value }) => value)
      .reverse();
    if (last < 0) return [...values, this.initial];
    // An earlier write that got no response may have landed after it.
    const { started } = this.writes[last].call;
    for (let place = last - 1; place >= 0 && lastChance(this.writes[place].call) > started; place--) {
      if (this.writes[place].call.reason !== 'OK') values.push(this.writes[place].value);
    }
    return values;
  }

  mayBe(value: Value, at: number): boolean {
    return this.possible(at).includes(value);
  }
}
