import { API_KEY } from '../support/credentials.js';

export const ON = { HUFU_JSON_API: 'true' };
export const KEY = { 'X-Api-Key': API_KEY };

export const pathTo = (method) => `/hufu.auth.v1.${method}`;

/** `call(hufu, 'AuthService/Login', body, headers)`, as a caller without a Connect library would. */
export const call = ({ http }, method, body = {}, headers = {}) => http.post(pathTo(method), body, headers);
