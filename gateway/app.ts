import express, { type ErrorRequestHandler, type Express, type Request, type Response } from 'express';
import { DEFAULT_DIALECT, DIALECTS, ENDPOINTS } from './dialects/index.js';
import { Exchange, type Gateway } from './exchange.js';
import { Refusal } from './failure.js';
import { mountInfrastructure } from './infrastructure.js';
import { serveJsonApi } from './json-api/serve.js';
import { text } from './messages.js';
import { allowOrigins } from './origins.js';
import { respond, serveRoutes } from './respond.js';
import { mountTestPage } from './test-page/serve.js';

export function createApp(gateway: Gateway): Express {
  const { settings } = gateway;
  const app = express();
  app.disable('x-powered-by');
  app.set('trust proxy', settings.HUFU_TRUST_PROXY);
  mountInfrastructure(app, gateway);
  if (settings.HUFU_TEST_PAGE) mountTestPage(app);
  app.use(allowOrigins(settings.HUFU_CORS_ORIGINS));
  if (settings.HUFU_JSON_API) app.use(serveJsonApi(gateway));

  for (const endpoint of ENDPOINTS) {
    const { path, methods } = endpoint[0].route;
    for (const method of methods) app[method](path, serveRoutes(gateway, endpoint));
  }

  function refuse(request: Request, response: Response, error: unknown): Promise<void> {
    const path = `${request.path.toLowerCase()}/`;
    const dialect = DIALECTS.find(({ prefix }) => prefix && path.startsWith(`${prefix}/`)) ?? DEFAULT_DIALECT;
    return respond(new Exchange(gateway, request, response), 'unknown', { dialect }, () => Promise.reject(error));
  }

  app.use((request, response) => {
    return refuse(
      request,
      response,
      new Refusal('NOT_FOUND', { text: text('接口不存在或请求方法错误', 'No such path, or not with this method') }),
    );
  });
  // Express itself throws for a path that does not decode, and would respond in HTML.
  app.use(((error, request, response, _next) => {
    const badPath =
      error instanceof URIError &&
      new Refusal('INVALID_ARGUMENT', { text: text('路径编码错误', 'The path does not decode') });
    return refuse(request, response, badPath || error);
  }) satisfies ErrorRequestHandler);

  return app;
}
