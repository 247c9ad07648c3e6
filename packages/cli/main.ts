#!/usr/bin/env node
// The entry point of the torte command: it runs the program, and turns a failure into an exit code.
import { errnoOf } from '../runtime/errors';
import { describeFailure, EXIT, systemReason } from './process/failure';
import { runProgram } from './program';
import { escapeControls } from './terminal/text';

// A reader that left early, as `head` does, has what it wanted: that is not a failure.
let outputError: unknown;
process.stdout.on('error', (error) => {
  if (errnoOf(error) !== 'EPIPE') outputError ??= error;
});
process.stderr.on('error', () => {});

const flushed = (stream: NodeJS.WriteStream) => new Promise((done) => stream.write('', done));

async function main(): Promise<never> {
  let exitCode: number = EXIT.success;
  try {
    exitCode = await runProgram(process.argv.slice(2));
    await flushed(process.stdout);
    if (outputError)
      throw new Error(`cannot write to standard output: ${systemReason(outputError)}`);
  } catch (error) {
    if (errnoOf(error) !== 'EPIPE') {
      const failure = describeFailure(error);
      process.stderr.write(`torte: ${failure.message.replace(/[^\n]+/g, escapeControls)}\n`);
      exitCode = failure.exitCode;
    }
  }
  await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
  // An input pipe that nobody closes must not keep a finished command alive.
  process.exit(exitCode);
}

void main();
