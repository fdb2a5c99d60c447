import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Deployment } from 'kubernetes-models/apps/v1';
import { CronJob } from 'kubernetes-models/batch/v1';
import { ConfigMap, PersistentVolumeClaim, Secret, Service } from 'kubernetes-models/v1';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { Client, TOKEN } from '../support/http.mjs';
import { QUORUM } from '../support/rabbit.mjs';
import { background, broker, onChannel, Site, scratch } from '../support/site.mjs';
import { CLI, ROOT, which } from '../support/tools.mjs';
import { freePort, until } from '../support/util.mjs';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const manifests = parse(read('deploy/kubernetes/kustomization.yaml')).resources.map((name) =>
  parse(read(`deploy/kubernetes/${name}`)),
);
const manifest = (kind) => manifests.find((each) => each.kind === kind);
const jobSpec = manifest('CronJob').spec.jobTemplate.spec;
const MODELS = { CronJob, Deployment, ConfigMap, Secret, PersistentVolumeClaim };

/** A folder with `sweeper` and `node` in it, for a PATH. */
function binFolder(bin = scratch()) {
  symlinkSync(CLI, join(bin, 'sweeper'));
  symlinkSync(process.execPath, join(bin, 'node'));
  return bin;
}

/** Validates a manifest. The models accept misspelt keys, so this returns the keys they never looked at. */
function unknownKeys(object) {
  const unread = new Set();
  const watched = (value, path) => {
    if (typeof value !== 'object') return value;
    if (Array.isArray(value)) return value.map((item, index) => watched(item, `${path}.${index}`));
    const entries = Object.entries(value).map(([key, item]) => [key, watched(item, `${path}.${key}`)]);
    for (const [key] of entries) unread.add(`${path}.${key}`);
    const get = (target, key) => {
      unread.delete(`${path}.${String(key)}`);
      return target[key];
    };
    return new Proxy(Object.fromEntries(entries), { get });
  };
  ({ ...MODELS, Service })[object.kind].prototype.validate.call(watched(object, object.kind));
  return [...unread];
}

test('the Kubernetes manifests are valid, and locked down', () => {
  expect(manifests.map(({ kind }) => kind).sort()).toEqual(Object.keys(MODELS).sort());
  for (const each of manifests) expect(unknownKeys(each)).toEqual([]);
  const misspelt = JSON.parse(
    JSON.stringify(manifest('CronJob')).replace('readOnlyRootFilesystem', 'readOnlyRootFileSystem'),
  );
  expect(unknownKeys(misspelt)).toEqual([expect.stringMatching(/\.readOnlyRootFileSystem$/)]);

  expect(manifest('CronJob').spec.concurrencyPolicy).toBe('Forbid');
  expect(jobSpec.podFailurePolicy.rules[0]).toMatchObject({
    action: 'FailJob',
    onExitCodes: { values: expect.arrayContaining([2]) },
  });
  for (const { spec } of [jobSpec.template, manifest('Deployment').spec.template]) {
    expect(spec).toMatchObject({
      securityContext: { runAsNonRoot: true },
      containers: [{ securityContext: { readOnlyRootFilesystem: true }, resources: { limits: {} } }],
    });
  }
});

/**
 * Starts containers as near as can be without an engine: the manifest's command as PID 1 and not root,
 * in a read-only root that holds its volumes at their own paths. Only the Secret's value is ours.
 */
function cluster(configMap = manifest('ConfigMap')) {
  const volumes = {
    data: scratch(),
    config: scratch(),
    secrets: scratch(),
    token: scratch(),
    tmp: scratch(),
  };
  for (const [name, text] of Object.entries(configMap.data)) writeFileSync(join(volumes.config, name), text);
  for (const name of Object.keys(manifest('Secret').stringData))
    writeFileSync(join(volumes.secrets, name), `${broker.url}\n`);

  const start = (container) => {
    const root = scratch();
    mkdirSync(join(root, 'image'));
    binFolder(join(root, 'image'));
    const system = [
      ...readdirSync('/')
        .filter((name) => /^(bin|lib.*|usr|dev|proc)$/.test(name))
        .map((name) => `/${name}`),
      ROOT,
      dirname(process.execPath),
      // Some builds of Node keep most of their code in a library.
      ...[join(process.execPath, '../../lib')].filter(existsSync),
    ];
    const mounts = [
      ...container.volumeMounts.map(({ name, mountPath }) => [volumes[name], mountPath]),
      ...system.map((path) => [path, path]),
    ];
    for (const [, target] of mounts) mkdirSync(join(root, target), { recursive: true });
    const quote = (path) => `'${path.replaceAll("'", "'\\''")}'`;
    const script = [
      `mount --bind "$0" "$0"`,
      ...mounts.map(
        ([source, target]) =>
          `mkdir -p "$0"${quote(target)} && mount --rbind ${quote(source)} "$0"${quote(target)}`,
      ),
      'mount -o remount,bind,ro "$0"',
      'exec unshare --map-user=1000 --map-group=1000 --root="$0" env PATH=/image:/usr/bin:/bin "$@"',
    ];
    const namespaces = ['--map-root-user', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
    const pod = background([
      'unshare',
      ...namespaces,
      'sh',
      '-c',
      script.join(' && '),
      root,
      ...container.command,
      ...(container.args ?? []),
    ]);
    pod.signalInit = (signal) =>
      process.kill(
        Number(readFileSync(`/proc/${pod.child.pid}/task/${pod.child.pid}/children`, 'utf8')),
        signal,
      );
    return pod;
  };
  return { start, ...volumes };
}

test('the CronJob drains on SIGTERM as PID 1, a killed PID 1 blocks nothing, and the worker gets it all', async () => {
  const { start, data } = cluster();
  const { initContainers, containers } = jobSpec.template.spec;
  const init = await start(initContainers[0]).done;
  expect([init.code, readdirSync(data)], init.stderr).toEqual([0, ['unread']]);
  const site = new Site({}, data);
  const names = site.dropMany(600);

  // A small window makes the run last long enough to be interrupted.
  const slowly = { ...containers[0], args: [...containers[0].args, '--window', '1'] };
  const interrupt = async (signal) => {
    const before = site.ls('read').length;
    const pod = start(slowly);
    await until('progress', () => site.ls('read').length > before);
    pod.signalInit(signal);
    return pod.done;
  };
  expect((await interrupt('SIGTERM')).code).toBe(143);
  await interrupt('SIGKILL');
  expect(site.sql('SELECT pid FROM run_lock')).toEqual([{ pid: 1 }]);
  expect((await start(containers[0]).done).code).toBe(0);
  expect((await site.ask('history')).map(({ outcome }) => outcome)).toEqual([
    'success',
    'crashed',
    'interrupted',
  ]);
  await onChannel((channel) =>
    channel.assertQueue('sweeper.files', {
      ...QUORUM,
      deadLetterExchange: '',
      deadLetterRoutingKey: 'sweeper.files.dead',
    }),
  );

  const worker = start(manifest('Deployment').spec.template.spec.containers[0]);
  await until('the worker', () => worker.stdout.split('\n').length > 600);
  worker.signalInit('SIGTERM');
  expect((await worker.done).code).toBe(0);
  expect(worker.stdout.trimEnd().split('\n').sort()).toEqual(names.map((name) => `22 /data/read/${name}`));
});

/** A strategic merge patch, as far as these files use one: lists of named things are merged by name. */
function patched(base, patch) {
  if (Array.isArray(patch) && base && patch[0]?.name) {
    const partner = (item, list) => list.find(({ name }) => name === item.name);
    return [
      ...base.map((item) => patched(item, partner(item, patch) ?? {})),
      ...patch.filter((item) => !partner(item, base)),
    ];
  }
  if (typeof patch !== 'object' || Array.isArray(patch)) return patch;
  const entries = Object.entries({ ...base, ...patch }).filter(([, value]) => value !== null);
  return Object.fromEntries(
    entries.map(([key, value]) => [key, key in patch ? patched(base?.[key], value) : value]),
  );
}

test('the form for feeds is valid, and its pods share the feeds', async () => {
  const [configMap, cronJob] = parse(read('deploy/kubernetes-feeds/kustomization.yaml')).patches.map(
    ({ path }) => {
      const patch = parse(read(`deploy/kubernetes-feeds/${path}`));
      return patched(manifest(patch.kind), patch);
    },
  );
  expect([unknownKeys(configMap), unknownKeys(cronJob)]).toEqual([[], []]);
  const { parallelism, completions, template } = cronJob.spec.jobTemplate.spec;
  expect([parallelism, completions]).toEqual([3, 3]);

  const { start, data } = cluster(configMap);
  const init = await start(template.spec.initContainers[0]).done;
  expect([init.code, readdirSync(data)], init.stderr).toEqual([0, ['acme', 'globex', 'initech']]);
  writeFileSync(join(data, 'acme/unread/a.csv'), 'a');
  writeFileSync(join(data, 'initech/unread/i.txt'), 'i');
  const site = new Site();
  const [container] = template.spec.containers;
  const args = [...container.args, '--queue', site.queue, '--dead-letter', 'none'];
  const pods = await Promise.all(
    Array.from({ length: parallelism }, () => start({ ...container, args }).done),
  );
  expect(
    pods.map(({ code }) => code),
    pods.map(({ stderr }) => stderr).join(''),
  ).toEqual([0, 0, 0]);
  expect((await site.messages()).map(({ feed, path }) => `${feed} ${path}`).sort()).toEqual([
    'acme /data/acme/read/a.csv',
    'initech /data/initech/read/i.txt',
  ]);
});

test('the HTTP manifests are valid, and their daemon takes uploads once it has a token', async () => {
  const objects = parseAllDocuments(read('deploy/kubernetes/http.yaml')).map((each) => each.toJS());
  expect(objects.flatMap(unknownKeys)).toEqual([]);
  const [secret, { spec: deployment }, { spec: service }] = objects;
  const { initContainers, containers } = deployment.template.spec;
  expect(service.selector).toEqual(deployment.template.metadata.labels);
  const { containerPort } = containers[0].ports.find(({ name }) => name === service.ports[0].targetPort);
  expect(containers[0].args.at(-1)).toBe(`0.0.0.0:${containerPort}`);

  const { start, token } = cluster();
  const [site, client] = [new Site(), new Client(await freePort())];
  const own = ['--listen', client.port, '--queue', site.queue, '--dead-letter', 'none'];
  const container = { ...containers[0], args: [...containers[0].args, ...own] };
  await start(initContainers[0]).done;
  writeFileSync(join(token, 'token'), secret.stringData.token);
  expect((await start(container).done).code).toBe(2);
  writeFileSync(join(token, 'token'), TOKEN);
  const pod = start(container);
  await until('the listener', () => pod.stderr.includes('Serving'));
  expect((await client.put('a.txt?wait=2m')).json).toMatchObject({
    state: 'published',
    path: '/data/read/a.txt',
  });
  pod.signalInit('SIGTERM');
  expect((await pod.done).code).toBe(0);
});

test("the Compose file's commands and health check work together", async () => {
  const { services } = parse(read('deploy/compose.yaml'), { merge: true });
  const site = new Site({ QUEUE_TYPE: services.sweeper.environment.SWEEPER_QUEUE_TYPE });
  const env = {
    SWEEPER_TOKEN: TOKEN,
    SWEEPER_RESULTS: `${services.sweeper.environment.SWEEPER_RESULTS}.${site.queue}`,
  };
  const daemon = site.start(...services.sweeper.command, '--listen', 0, { env });
  const worker = site.start(...services.worker.command);
  site.drop('a.txt');
  await until('the worker', () => worker.stdout);
  expect(worker.stdout).toBe(`16 ${site.path('read', 'a.txt')}\n`);

  const { port } = daemon.logs.find((line) => line.port);
  expect(await new Client(port).put('b.txt?wait=2m', 'four')).toMatchObject({
    status: 200,
    json: { result: { ok: true, output: `4 ${site.path('read', 'b.txt')}\n` } },
  });

  const [, , ...args] = services.sweeper.healthcheck.test.map((arg) =>
    arg.replace(services.sweeper.command.at(-1).split(':')[1], port),
  );
  expect((await background([process.execPath, ...args]).done).code).toBe(0);
  await daemon.stop();
  expect((await background([process.execPath, ...args]).done).code).toBe(1);
});

test('the systemd units pass systemd-analyze verify', () => {
  const units = readdirSync(join(ROOT, 'deploy/systemd')).map((name) => join(ROOT, 'deploy/systemd', name));
  const { status, stderr } = spawnSync(which('systemd-analyze'), ['verify', ...units], { encoding: 'utf8' });
  expect([status, stderr.split('\n').filter((line) => line.includes('sweeper'))]).toEqual([0, []]);
});

test("crontab.example's line works in a bare environment, and prints only on trouble", async () => {
  const site = new Site();
  const [, command] = /^(?:\S+ ){5}(sweeper .*)$/m.exec(read('crontab.example'));
  const cron = () =>
    background(
      ['env', '-i', `PATH=${binFolder()}`, '/bin/sh', '-c', command.replace('/srv/drop', site.dir)],
      { cwd: '/' },
    ).done;
  site.configure(`broker: ${broker.url}\nqueue: ${site.queue}\nsettle: 0`);
  site.drop('a.txt');
  expect(await cron()).toMatchObject({ code: 0, stdout: '', stderr: '' });
  expect(await site.sentNames()).toEqual(['a.txt']);
  site.configure(`broker: ${broker.url}/nope\nsettle: 0`);
  site.drop('b.txt');
  expect(await cron()).toMatchObject({ code: 1, stderr: expect.stringContaining('virtual host') });
});
