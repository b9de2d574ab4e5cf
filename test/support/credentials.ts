export const JWT_SECRET = 'a-secret-that-only-the-tests-know-0123456789';
export const API_KEY = 'an-api-key-that-only-the-tests-know-0123456789';
export const ENCRYPTION_KEY = 'an-encryption-key-that-only-the-tests-know-0123456789';
export const PASSWORD = 'plum-harbour-lantern-7';

/** The settings of every server and gateway under test: on loopback, on any free port. */
export const TEST_ENV = {
  HOST: '127.0.0.1',
  PORT: '0',
  GRPC_PORT: '0',
  OPS_PORT: '0',
  JWT_SECRET,
  HUFU_API_KEYS: API_KEY,
  HUFU_ENCRYPTION_KEY: ENCRYPTION_KEY,
  HUFU_SHUTDOWN_DELAY: '0',
  HUFU_STARTUP_TIMEOUT: '30s',
};
