const utf16 = (text: string): Buffer => Buffer.from(text, 'utf16le');
const crlf = (text: string): string => text.replaceAll('\n', '\r\n');

/** One text as different editors and shells save it. */
export const SAVED_FORMS: Record<string, (text: string) => Buffer> = {
  'no last newline': (text) => Buffer.from(text.trimEnd()),
  'blank lines and spaces at the end': (text) => Buffer.from(`${text.trimEnd()} \n\n`),
  CRLF: (text) => Buffer.from(crlf(text)),
  'a BOM': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16 as PowerShell writes it': (text) => utf16(`\ufeff${crlf(text)}`),
  'UTF-16 with no BOM': utf16,
  'big-endian UTF-16': (text) => utf16(`\ufeff${text}`).swap16(),
};

/** Token files that must be refused, each with the end of the error. None may show "s3cret". */
export const BAD_TOKEN_FILES: [contents: string | Buffer, error: RegExp][] = [
  ['# none yet\n', /must hold 1 to 1024 tokens, and has 0/],
  ['admin a\nroot s3cret\n', /:2: what comes before the token is not a list of roles/],
  ['s3cret admin\n', /:1: the line does not end in a token/],
  ['client\n', /:1: the line does not end in a token/],
  ['admin a\n\ns3cret\n', /:3: a token without roles must be the only one/],
  ['client:s3cret\n', /:1: a space must follow the roles/],
  ['Client,monitor=s3cret\n', /:1: a space must follow the roles/],
  ['admin s3cret more\n', /:1: what comes before the token/],
  ['admin "s3cret"\n', /:1: the token is in quotes/],
  ['admin s3creté\n', /:1: a token is 1 to 1024 printable ASCII/],
  [Buffer.from('admin a\nclient s3cret\xe9\n', 'latin1'), /:2: not UTF-8 or UTF-16/],
];
