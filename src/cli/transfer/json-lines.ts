import type { Cells, Columns, Row } from './columns.js';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

export async function* readJsonLines(text: AsyncIterable<string>, columns: Columns): AsyncGenerator<Row> {
  let line = 0;
  for await (const piece of text) {
    for (const json of piece.slice(0, -1).split('\n')) {
      line++;
      if (json.trim()) yield toRow(line, json.trim(), columns);
    }
  }
}

function toRow(line: number, json: string, columns: Columns): Row {
  const object = parseObject(json);
  if (!object) return { line, cells: {}, fault: 'the line is not one whole JSON object' };

  const cells: Cells = {};
  const values = Object.values(object);
  for (const [at, field] of columns.assign(Object.keys(object)).entries()) {
    const value = values[at];
    if (!field || value === null) continue;
    const parts: unknown[] = field === 'roles' && Array.isArray(value) ? value : [value];
    if (parts.some((part) => typeof part === 'object')) return { line, cells: {}, fault: `${field} is not text` };
    cells[field] = parts.join('|').trim();
  }
  return { line, cells };
}

function parseObject(json: string): Record<string, unknown> | undefined {
  if (!json.startsWith('{')) return undefined;
  try {
    const object = JSON.parse(json);
    if (!Object.values(object).some((value) => typeof value === 'number' && value > Number.MAX_SAFE_INTEGER)) {
      return object;
    }
    // JSON.parse rounds a 64-bit id, so the numbers are read again as strings.
    return JSON.parse(json.replace(STRING_OR_NUMBER, (token) => (token.startsWith('"') ? token : `"${token}"`)));
  } catch {
    return undefined;
  }
}
