// node spawn-alone.cjs <read>: runs `true` on each file, four at a time, and does nothing else.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { readdirSync } = require('node:fs');
const { join } = require('node:path');

const read = process.argv[2];
const names = readdirSync(read);

async function runEach() {
  for (let name = names.pop(); name; name = names.pop())
    await once(spawn('true', [join(read, name)], { stdio: 'ignore' }), 'exit');
}

for (let index = 0; index < 4; index++) void runEach();
