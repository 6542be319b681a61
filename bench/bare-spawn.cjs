// The least that a Node program can do for a list of commands: it keeps no output. Arguments: FILE COUNT AT_ONCE.
const { spawn } = require('node:child_process');

const [file, count, atOnce] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
let started = 0;

function next() {
  if (started++ < count) spawn(file, { stdio: 'ignore' }).once('exit', next);
}

for (let index = 0; index < atOnce; index++) next();
