// Verifies the same tokens over and over.
import { keepCalling } from '../load/in-process.js';
import { connect, obey, tokens, verify, verifyEach } from './caller.js';

let hufu;

obey({
  async open() {
    hufu = await connect();
    await verifyEach(hufu, tokens);
  },
  run: ({ seconds }) => keepCalling((number) => verify(hufu, tokens[number % tokens.length]), { seconds }),
  close: () => hufu.close(),
});
