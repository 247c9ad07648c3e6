/** The command was asked wrongly, and nothing was tried. It ends with exit code 2. */
export class UsageError extends Error {}
