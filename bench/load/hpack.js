// As much of HTTP/2's header compression (RFC 7541) as it takes to send a gRPC call and to read its status.

const FIRST_DYNAMIC_INDEX = 62;
/** More entries than fit in a table of the default size. */
const MAX_ENTRIES = 128;
/** The name as it travels, plain and Huffman-coded, which spares decoding any text. */
const GRPC_STATUS = ['grpc-status', '\x9a\xca\xc8\xb2\x12\x34\xda\x8f'];

/** Node keeps these ready as strings. Spelling them out would cost a server time that real clients do not. */
const STATIC_HEADERS = { ':method: POST': 3, ':scheme: http': 6 };
const STATIC_NAMES = { ':authority': 1, ':path': 4, 'content-type': 31, 'user-agent': 58 };

/** Sends each header in full once and by its index from then on, as real clients do. Texts are under 127 bytes. */
export function createHeaderWriter() {
  const table = [];
  const text = (value) => String.fromCharCode(value.length) + value;
  function write(header) {
    if (header in STATIC_HEADERS) return String.fromCharCode(0x80 | STATIC_HEADERS[header]);
    const index = table.indexOf(header);
    if (index >= 0) return String.fromCharCode(0x80 | (FIRST_DYNAMIC_INDEX + index));
    table.unshift(header);
    const [name, value] = header.split(': ');
    return (name in STATIC_NAMES ? String.fromCharCode(0x40 | STATIC_NAMES[name]) : `\x40${text(name)}`) + text(value);
  }
  let last = {};
  return (headers) => {
    if (headers === last.headers) return last.block;
    const known = table.length;
    const block = Buffer.from(headers.map(write).join(''), 'latin1');
    last = table.length === known ? { headers, block } : {};
    return block;
  };
}

/** Reads the header blocks of one connection in order, and gives the `grpc-status` of each, if it has one. */
export function createStatusReader() {
  const table = [];
  let block;
  let offset;

  function integer(prefixBits) {
    const limit = 2 ** prefixBits - 1;
    let value = block[offset++] & limit;
    for (let shift = 0, more = value === limit; more; shift += 7) {
      more = block[offset] >= 0x80;
      value += (block[offset++] & 0x7f) << shift;
    }
    return value;
  }

  function text() {
    const length = integer(7);
    offset += length;
    return block.latin1Slice(offset - length, offset);
  }

  /** Undefined for a header of the static table, which has none of gRPC's, and for a change of the table's size. */
  function header() {
    const first = block[offset];
    if (first & 0x80) return table[integer(7) - FIRST_DYNAMIC_INDEX];
    if (first >> 5 === 1) return void integer(5);
    const isKept = first & 0x40;
    const index = integer(isKept ? 6 : 4);
    const entry = { name: index === 0 ? text() : table[index - FIRST_DYNAMIC_INDEX]?.name, value: text() };
    if (isKept && table.unshift(entry) > MAX_ENTRIES) table.pop();
    return entry;
  }

  return (bytes) => {
    let status;
    for (block = bytes, offset = 0; offset < block.length; ) {
      const entry = header();
      // Huffman's code makes no status shorter, so a status travels as plain text.
      if (GRPC_STATUS.includes(entry?.name)) status = entry.value;
    }
    return status;
  };
}
