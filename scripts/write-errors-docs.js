// Writes the table of reasons in docs/errors.md. The words come from the comments of the proto's Reason enum, and the
// statuses from the code that sends them.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { fromBinary } from '@bufbuild/protobuf';
import { EnumDescriptorProtoSchema, FileDescriptorProtoSchema, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { status } from '@grpc/grpc-js';
import { DIALECTS } from '../dist/gateway/dialects/index.js';
import { toFailure } from '../dist/gateway/failure.js';
import * as jsonApi from '../dist/gateway/json-api/errors.js';
import { httpStatus } from '../dist/src/client/http.js';
import { HufuError } from '../dist/src/protocol/errors.js';
import { STATUSES } from '../dist/src/protocol/status.js';

const PAGE = 'docs/errors.md';
const TABLE = /(?<=<!-- reasons: .* -->\n)[\s\S]*(?=<!-- \/reasons -->)/;
const HEADER = `| Reason | Meaning | gRPC status | HTTP status | What the client should do |
| --- | --- | --- | --- | --- |
`;
const COMMENT = /^Status: (?<statuses>.+?)\. Meaning: (?<meaning>.+?) Client: (?<action>.+)$/;

/** As much of a request as a dialect reads to report a failure, on a gateway with default settings. */
const EXCHANGE = { gateway: { settings: {} }, say: ({ en }) => en };
const HTTP_APIS = [...DIALECTS, { name: 'JSON API', fail: jsonApi.fail }];

/** @returns {{ reason: string, comment: string }[]} in the proto's order, each comment on one line */
function readReasons() {
  const built = execFileSync('buf', ['build', '--as-file-descriptor-set', '--exclude-imports', '-o', '-']);
  const { enumType, sourceCodeInfo } = fromBinary(FileDescriptorSetSchema, built).file.find(
    ({ name }) => name === 'hufu/auth/v1/types.proto',
  );
  const enumIndex = enumType.findIndex(({ name }) => name === 'Reason');
  const pathOfValues = [
    FileDescriptorProtoSchema.field.enumType.number,
    enumIndex,
    EnumDescriptorProtoSchema.field.value.number,
  ];
  const comments = new Map(sourceCodeInfo.location.map(({ path, leadingComments }) => [path.join(), leadingComments]));
  return enumType[enumIndex].value
    .map(({ name }, index) => ({
      reason: name.replace('REASON_', ''),
      comment: comments
        .get([...pathOfValues, index].join())
        .replace(/\s+/g, ' ')
        .trim(),
    }))
    .filter(({ reason }) => reason !== 'UNSPECIFIED');
}

/** The usual HTTP status, and below it each API that sends another. */
function httpStatuses(reason) {
  const usual = httpStatus(reason);
  const failure = toFailure(new HufuError(reason));
  const exceptions = HTTP_APIS.map(({ name, fail }) => [name, fail(failure, EXCHANGE).status])
    .filter(([, sent]) => sent !== usual)
    .map(([name, sent]) => `${name}: ${sent}`);
  return [usual, ...exceptions].join('<br>');
}

function row({ reason, comment }) {
  const { statuses, meaning, action } = COMMENT.exec(comment)?.groups ?? {};
  if (!statuses) throw new Error(`the comment of ${reason} needs the parts "Status:", "Meaning:" and "Client:"`);
  const grpc = status[STATUSES[reason]];
  const sent = `${grpc}, HTTP ${httpStatus(reason)}`;
  if (statuses !== sent) throw new Error(`the comment of ${reason} says ${statuses}, but the code sends ${sent}`);
  return `| \`${reason}\` | ${meaning} | \`${grpc}\` | ${httpStatuses(reason)} | ${action} |\n`;
}

const page = readFileSync(PAGE, 'utf8');
if (!TABLE.test(page)) throw new Error(`${PAGE} has lost the comments that mark its table`);
const table = `\n${HEADER}${readReasons().map(row).join('')}\n`;
writeFileSync(
  PAGE,
  page.replace(TABLE, () => table),
);
