import express from 'express';
import { createClient, type Principal, principalOf, requireAuth } from 'hufu/client';

const hufu = createClient({ target: 'hufu:50051' });
const app = express();

app.use(requireAuth(hufu, { onRefusal: (error, _request, response) => response.end(error.reason) }));
app.get('/orders/:id', requireAuth(hufu, { permission: 'orders:read' }), (request, response) => {
  request.principal satisfies Principal | undefined;
  request.params.id satisfies string;
  // @ts-expect-error: an id is a string.
  principalOf(request).userId satisfies number;
  response.end();
});
