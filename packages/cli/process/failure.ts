// How an error ends a command: one line of text and an exit code.
import { messageOf, TorteError } from '../../runtime/errors';
import { UsageError } from '../../runtime/usage-error';

export { systemReason } from '../../runtime/text-file';

export const EXIT = { success: 0, failure: 1, usage: 2, missingKey: 3 } as const;

export interface Failure {
  message: string;
  exitCode: number;
}

/** The failure of a child process, which this process passes on as its own. */
export class ChildFailure extends Error implements Failure {
  constructor(
    message: string,
    readonly exitCode: number = EXIT.failure,
  ) {
    super(message);
  }
}

export function describeFailure(error: unknown): Failure {
  if (error instanceof ChildFailure) return { message: error.message, exitCode: error.exitCode };
  if (error instanceof UsageError) return { message: error.message, exitCode: EXIT.usage };
  if (error instanceof TorteError) {
    const exitCode = error.code === 'NOT_FOUND' ? EXIT.missingKey : EXIT.failure;
    return { message: `${error.code}: ${error.message}`, exitCode };
  }
  return { message: messageOf(error), exitCode: EXIT.failure };
}
