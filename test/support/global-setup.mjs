// Starts the broker that the tests share. A test that breaks a broker starts its own.
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { startBroker } from './rabbit.mjs';
import { buildShim, promtool, requireTools } from './tools.mjs';

const TOOLS = {
  cc: 'gcc',
  chromium: 'chromium',
  curl: 'curl',
  git: 'git',
  openssl: 'openssl',
  python3: 'python3',
  unshare: 'util-linux',
  mount: 'mount',
  'systemd-analyze': 'systemd',
  script: 'bsdutils',
};

function makeCertificates(dir) {
  const issue = (name, subject, ...more) => {
    const key = ['-newkey', 'rsa:2048', '-nodes', '-keyout', `${name}.key`];
    execFileSync(
      'openssl',
      ['req', '-x509', ...key, '-out', `${name}.pem`, '-days', '2', '-subj', `/CN=${subject}`, ...more],
      { cwd: dir, stdio: 'pipe' },
    );
  };
  const signed = ['-CA', 'ca.pem', '-CAkey', 'ca.key', '-addext', 'basicConstraints=critical,CA:FALSE'];
  issue('ca', 'test-ca');
  issue('server', 'localhost', ...signed, '-addext', 'subjectAltName=DNS:localhost');
  issue('client', 'guest', ...signed);
  for (const name of readdirSync(dir).filter((each) => each.endsWith('.key')))
    chmodSync(join(dir, name), 0o644);
}

function configure({ dir, host, tlsPort }) {
  makeCertificates(dir);
  return [
    `listeners.ssl.1 = ${host}:${tlsPort}`,
    `ssl_options.cacertfile = ${dir}/ca.pem`,
    `ssl_options.certfile = ${dir}/server.pem`,
    `ssl_options.keyfile = ${dir}/server.key`,
    'ssl_options.verify = verify_peer',
    'ssl_options.fail_if_no_peer_cert = true',
    'ssl_cert_login_from = common_name',
    'auth_mechanisms.1 = PLAIN',
    'auth_mechanisms.2 = EXTERNAL',
    `max_message_size = ${12 * 2 ** 20}`,
  ];
}

export default async function setup(project) {
  if (process.platform !== 'linux')
    throw new Error('The tests need Linux: they use /proc, namespaces and LD_PRELOAD.');
  requireTools(TOOLS);
  // Here, since two tests that fetched it at once would collide in apt.
  promtool();
  buildShim();
  const broker = await startBroker({ configure, plugins: ['rabbitmq_auth_mechanism_ssl'] });
  await Promise.all([broker.ctl('add_vhost', 'team/a'), broker.ctl('add_user', 'publisher', 'pä,ss/w@rd#%')]);
  await Promise.all([
    broker.ctl('set_permissions', '-p', 'team/a', 'guest', '.*', '.*', '.*'),
    broker.ctl('set_permissions', '-p', 'team/a', 'publisher', '^$', '^amq\\.default$', '^$'),
  ]);
  const { url, port, tlsPort, dir } = broker;
  project.provide('broker', { url, port, tlsPort, dir });
  return () => broker.destroy();
}
