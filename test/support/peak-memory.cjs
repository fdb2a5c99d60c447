// Preloaded with --require: writes the process's peak resident memory, in bytes, to $PEAK_MEMORY_FILE.
// VmHWM, because getrusage would include the peak of the process that spawned this one.
const { readFileSync, writeFileSync } = require('node:fs');

if (require('node:worker_threads').isMainThread) {
  process.on('exit', () => {
    const [, kibibytes] = /VmHWM:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
    writeFileSync(process.env.PEAK_MEMORY_FILE, String(kibibytes * 1024));
  });
}
