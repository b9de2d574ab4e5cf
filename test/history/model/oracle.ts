const REFUSALS = ['SESSION_ENDED', 'SESSION_REPLACED', 'SESSION_FORCED_OUT'];
const RETIRED = ['TOKEN_SUPERSEDED', 'TOKEN_REUSED'];

const areRivals = (a, b) =>
  a.userId === b.userId &&
  a.policy === b.policy &&
  (a.policy === 'SLIDING' || (a.policy === 'DEVICE' && a.device.platform === b.device.platform));

/**
 * The guarantees, as someone would check them who sees every call begin and return. It shares no code with the rules.
 * Each method makes one call with `send`, and judges the answer.
 *
 * A session must be refused once a call that ends it has returned. It may be refused while such a call is under way,
 * or for ever if the call has failed or overlapped the login. Otherwise it must be accepted.
 */
export class Oracle {
  /** One for each login, from its beginning. `opened` is set once it has returned a session. */
  sessions = [];
  violations = [];
  /** How many answers had only one right value. */
  judged = { live: 0, ended: 0, retired: 0 };
  /** For each call under way, which sessions it may end. */
  #threats = new Set();
  /** By the session's id: when it ended, and which violation it is to accept it later. */
  #ends = new Map();
  #losses = 0;
  /** Orders the beginnings and returns of calls. */
  #time = 0;

  constructor(
    readonly maxSessions,
    readonly describeTime,
  ) {}

  flag(kind, session = undefined) {
    const which = session ? `: login ${this.sessions.indexOf(session)} of user ${session.userId}` : '';
    this.violations.push({ kind, text: `${kind}, ${this.describeTime()}${which}` });
  }

  hasEnded = ({ id }) => this.#ends.has(id);

  isLive = (session) =>
    session.opened > 0 &&
    !session.isInDoubt &&
    !this.hasEnded(session) &&
    ![...this.#threats].some((covers) => covers(session));

  async login(request, send) {
    const session = { ...request, began: ++this.#time, newest: 0, unsettled: 0, floors: [0] };
    const isOwn = (other) => other.userId === session.userId && other !== session;
    this.sessions.push(session);
    const answer = await this.#threaten(isOwn, send);
    if (answer.reason !== 'OK') return undefined;
    Object.assign(session, { id: answer.session.id, opened: ++this.#time });

    const others = this.sessions.filter(isOwn);
    const mayCount = others.filter((other) => !this.#endBefore(other, session.began) || other.isContested);
    for (const other of others.filter(({ id }) => answer.replaced.includes(id))) {
      const isDue = areRivals(session, other) || mayCount.length >= this.maxSessions;
      if (!isDue && this.isLive(other)) this.flag('signed out', other);
    }
    for (const id of answer.replaced) this.#end({ id }, 'revived');
    const earlier = others.filter(({ opened }) => opened < session.began);
    for (const rival of earlier.filter((other) => areRivals(session, other))) {
      if (this.isLive(rival)) this.#end(rival, 'not replaced');
      else this.#end(rival, 'left to an unfinished login', true);
    }
    if (earlier.filter(this.isLive).length >= this.maxSessions) this.flag('not counted', session);
    return Object.assign(session, { uuid: answer.uuid });
  }

  async verify(session, generation, send) {
    const judge = this.#presenting(session, generation);
    return judge(await send());
  }

  /** A UUID has no `generation`. */
  async refresh(session, generation, send) {
    const [judge, losses] = [this.#presenting(session, generation), this.#losses];
    const mayReplay = (other) => other === session && (generation < session.newest || session.unsettled > 1);
    session.unsettled++;
    const answer = await this.#threaten(mayReplay, send);
    if (answer.reason !== 'UNAVAILABLE') session.unsettled--;
    judge(answer);
    if (answer.reason === 'TOKEN_REUSED') this.#end(session, 'revived');
    if (answer.reason !== 'OK') return;
    const issued = answer.session.generation;
    session.newest = Math.max(session.newest, issued);
    if (losses === this.#losses) session.floors.push(Math.max(session.floors.at(-1), issued));
  }

  /** `isWalk` is for a revocation across all users. */
  async revoke(covers, send, isWalk = false) {
    const began = ++this.#time;
    if ((await this.#threaten(covers, send)).reason !== 'OK') return;
    for (const session of this.sessions.filter(covers)) {
      if (session.opened < began) this.#end(session, isWalk ? 'not revoked by a walk' : 'revived', isWalk);
      else session.isInDoubt = true;
    }
  }

  /** `userId` is empty for a list of everyone. `isDisturbed` tells whether a session was restored meanwhile. */
  async list(userId, send, isDisturbed) {
    const began = ++this.#time;
    const { reason, sessions } = await this.#threaten(() => false, send);
    if (reason !== 'OK') return;
    for (const session of this.sessions.filter((one) => one.opened < began && (!userId || one.userId === userId))) {
      const isListed = sessions.some(({ id }) => id === session.id);
      const end = this.#endBefore(session, began);
      if (isListed && end && userId) this.flag(end.kind, session);
      if (isListed || !this.isLive(session)) continue;
      this.flag(session.lostAs ?? (!userId && isDisturbed() ? 'not listed by a walk' : 'not listed'), session);
    }
  }

  /** Redis has lost writes. `keptOf` gives the generation below which a session must still not go. */
  noteLoss(keptOf) {
    this.#losses++;
    for (const session of this.sessions) session.floors.push(Math.min(session.floors.at(-1), keptOf(session)));
  }

  /**
   * No session that Redis lacks may be restored from now on. `stateOf` tells where a session is. Only `isInRedis`
   * decides what is right; the rest names the violation.
   */
  noteDiscard(stateOf) {
    for (const session of this.sessions) {
      const { isInRedis, isBehindRow, isBusy } = stateOf(session);
      if (!session.opened) session.isInDoubt = true;
      else if (isInRedis) session.lostAs = isBehindRow ? 'left in the old spell' : undefined;
      else if (isBusy) this.#end(session, 'overtook a discard', true);
      else this.#end(session, 'not discarded');
    }
  }

  /** These sessions were all accepted while no call was under way. */
  noteSurvivors(accepted) {
    for (const session of accepted) {
      const others = accepted.filter((other) => other.userId === session.userId && other !== session);
      const isTooMany = others.length >= this.maxSessions || others.some((other) => areRivals(session, other));
      if (isTooMany) this.flag('too many in the end', session);
    }
  }

  async #threaten(covers, send) {
    this.#threats.add(covers);
    const answer = await send();
    this.#threats.delete(covers);
    if (!/^[A-Z_]+$/.test(answer.reason)) this.flag(answer.reason);
    if (answer.reason === 'UNAVAILABLE' || answer.reason === 'CREDENTIALS_INVALID') {
      for (const session of this.sessions.filter(covers)) session.isInDoubt = true;
    }
    return answer;
  }

  /** Call it as a token is sent. It returns the judge of the answer. */
  #presenting(session, generation) {
    const [began, since] = [++this.#time, session.floors.length - 1];
    return ({ reason }) => {
      if (reason === 'UNAVAILABLE') return reason;
      const end = this.#endBefore(session, began);
      const isRetired = generation < Math.min(...session.floors.slice(since));
      const mayBeRetired = generation < session.newest || session.unsettled > 0;
      if (end) this.judged.ended++;
      else if (this.isLive(session)) this.judged[isRetired ? 'retired' : 'live']++;

      if (reason === 'OK') {
        if (end) this.flag(end.kind, session);
        else if (isRetired) this.flag('retired token accepted', session);
      } else if (RETIRED.includes(reason)) {
        if (!mayBeRetired) this.flag('signed out', session);
      } else if (!REFUSALS.includes(reason)) this.flag(reason, session);
      else if (this.isLive(session)) this.flag(session.lostAs ?? 'signed out', session);
      return reason;
    };
  }

  /** A contested session may take a place under the limit, so that one violation is not reported as a second too. */
  #end(session, kind, isContested = false) {
    if (this.hasEnded(session)) return;
    this.#ends.set(session.id, { at: ++this.#time, kind });
    session.isContested = isContested;
  }

  #endBefore({ id }, time) {
    const end = this.#ends.get(id);
    return end?.at < time ? end : undefined;
  }
}
