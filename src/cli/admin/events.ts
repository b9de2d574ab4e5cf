import { type Command, Option } from 'commander';
import type { HufuClient, UserEvent } from '../../client/index.js';
import { hasReason, UsageError } from '../../protocol/errors.js';
import { withClient } from './client.js';
import { declare, notBlank } from './declare.js';
import { type Columns, createTable, type OutputOptions, toJson } from './output.js';
import { MAX_PAGE, withLimit } from './paging.js';
import { formatTime } from './times.js';

interface ListOptions extends OutputOptions {
  limit: number;
  all?: true;
  cursor?: string;
  fromNow?: true;
  follow?: true;
}

const COLUMNS: Columns<UserEvent> = {
  TIME: (event) => formatTime(event.at),
  TYPE: (event) => event.type,
  USER: (event) => event.userId,
  CHANGED: (event) => event.changedFields.join(','),
};

export function addEventCommands(program: Command): void {
  const events = program.command('events').description('read which users were created, updated or deleted');

  withLimit(
    declare(
      events,
      'list',
      'list user events, oldest first; with --follow, --json prints one event per line',
      'hufu events list --all',
      'hufu events list --from-now --follow',
      'hufu events list --cursor "$CURSOR" --follow --json',
    ),
  )
    .option('--cursor <cursor>', 'continue an earlier list, with the cursor that it printed', notBlank)
    .addOption(new Option('--from-now', 'leave out the events that exist already').conflicts('cursor'))
    .addOption(new Option('-f, --follow', 'show all events, and wait for more until Ctrl-C').conflicts('limit'))
    .action(list);
}

function list(options: ListOptions): Promise<void> {
  return withClient(async (hufu) => {
    const { cursor = '' } = options.fromNow ? await hufu.events.listEvents({ fromNow: true }) : options;
    await (options.follow ? follow : printExisting)(hufu, cursor, options).catch((error) => {
      if (!hasReason(error, 'FAILED_PRECONDITION')) throw error;
      throw new UsageError(error.message.replace('from_now', '--from-now'));
    });
  });
}

async function printExisting(hufu: HufuClient, cursor: string, { json, all, limit }: ListOptions): Promise<void> {
  const most = all ? Number.POSITIVE_INFINITY : limit;
  const printRows = json ? undefined : await createTable(COLUMNS);
  const opening = '{"events":[';
  let shown = 0;
  while (shown < most) {
    const page = await hufu.events.listEvents({ cursor, pageSize: Math.min(most - shown, MAX_PAGE) });
    const events = page.events as UserEvent[];
    cursor = page.cursor;
    if (events.length === 0) break;
    if (printRows) printRows(events);
    else process.stdout.write((shown === 0 ? opening : ',') + events.map(toJson).join(','));
    shown += events.length;
  }

  if (json) console.log(`${shown === 0 ? opening : ''}],"cursor":${toJson(cursor)}}`);
  else if (shown === most) console.error(`For more, add --all or --cursor ${cursor}`);
  else console.error(`${shown === 0 ? 'No events. ' : ''}${howToContinue(cursor)}`);
}

async function follow(hufu: HufuClient, cursor: string, { json }: ListOptions): Promise<void> {
  const printRows = json ? undefined : await createTable(COLUMNS);
  const stopping = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stopping.abort());
  let hasWarned = false;
  function onUnavailable({ message }: Error): void {
    if (!hasWarned) console.error(`hufu: warning: ${message}; trying again every second`);
    hasWarned = true;
  }

  for await (const event of hufu.events.follow({ cursor, signal: stopping.signal, onUnavailable })) {
    if (printRows) printRows([event]);
    else console.log(toJson(event));
    cursor = event.cursor;
    hasWarned = false;
  }
  if (cursor) console.error(howToContinue(cursor));
}

const howToContinue = (cursor: string) => `To continue from here, use --cursor ${cursor}`;
