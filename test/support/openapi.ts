import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { expect } from 'vitest';

function operationsOf(document) {
  return Object.entries(document.paths).flatMap(([template, item]) =>
    Object.entries(item).map(([method, operation]) => {
      const pattern = new RegExp(`^${template.replace(/{\w+}/g, '[^/]+')}(\\?|$)`);
      return { ...operation, name: `${method.toUpperCase()} ${template}`, method, template, pattern };
    }),
  );
}

/** The document leaves objects open for later releases. Today's answers must hold nothing that it omits. */
const close = (schema) =>
  JSON.parse(JSON.stringify(schema), (_key, value) =>
    value?.type === 'object' && value.properties ? { additionalProperties: false, ...value } : value,
  );

/** Sends requests to a gateway, and holds each answer, and each request that succeeds, to the gateway's own document. */
export async function createCheckedHttp(http) {
  const document = (await http.get('/openapi.json')).body;
  const operations = operationsOf(document);
  const ajv = addFormats(new Ajv2020({ keywords: ['components'], allErrors: true, allowUnionTypes: true }));
  const validators = new Map();
  /** "METHOD path status" of every answer. */
  const seen = new Set();

  function problems({ content }, value, prepare = (schema) => schema) {
    const { schema } = content['application/json'];
    if (!validators.has(schema)) {
      validators.set(schema, ajv.compile(prepare({ ...schema, components: document.components })));
    }
    const validate = validators.get(schema);
    return validate(value) ? [] : validate.errors;
  }

  async function send(method, path, body, headers = {}) {
    const operation = operations.find((each) => each.method === method.toLowerCase() && each.pattern.test(path));
    const answer = await http.send(method, path, body, headers);
    const label = `${operation.name} ${answer.status}`;
    const described = operation.responses[answer.status];
    expect(described, label).toBeDefined();
    expect(problems(described, answer.body, close), `${label} ${answer.text}`).toEqual([]);
    for (const name of Object.keys(described.headers ?? {})) {
      expect(answer.headers, label).toHaveProperty(name.toLowerCase());
    }
    if (answer.status < 300 && !answer.body.reason) {
      if (body || operation.requestBody?.required) expect(problems(operation.requestBody, body), label).toEqual([]);
      const required = (operation.parameters ?? []).filter((each) => each.in === 'header' && each.required);
      for (const { name } of required) expect(headers, label).toHaveProperty(name);
    }
    seen.add(label);
    return answer;
  }

  return { document, operations, seen, send };
}
