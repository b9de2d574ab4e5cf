import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * Two authorities and what they have signed, made by openssl in a scratch folder. `server` is good for `localhost`
 * and 127.0.0.1, and `elsewhere` for `hufu.test` alone. `stranger` is signed by `otherCa`, and the rest by `ca`.
 */
export function createCertificates() {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-tls-'));

  function issue(name, issuer, names) {
    const [certFile, keyFile] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
    const flags = [
      ['req', '-x509', '-days', '2', '-nodes', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'],
      ['-subj', `/CN=${name}`, '-out', certFile, '-keyout', keyFile],
      issuer ? ['-CA', issuer.certFile, '-CAkey', issuer.keyFile, '-addext', 'basicConstraints=CA:FALSE'] : [],
      names ? ['-addext', `subjectAltName=${names}`] : [],
    ];
    execFileSync('openssl', flags.flat(), { stdio: 'pipe' });
    return { certFile, keyFile, cert: readFileSync(certFile, 'utf8'), key: readFileSync(keyFile, 'utf8') };
  }

  const [ca, otherCa] = [issue('ca'), issue('other-ca')];
  return {
    ca,
    otherCa,
    server: issue('server', ca, 'DNS:localhost,IP:127.0.0.1'),
    elsewhere: issue('elsewhere', ca, 'DNS:hufu.test'),
    client: issue('client', ca),
    stranger: issue('stranger', otherCa),
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}
