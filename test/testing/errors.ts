import { TorteError } from 'torte';

/** Expects a TorteError with this code, whose message matches. */
export async function expectFailure(
  operation: Promise<unknown>,
  code: TorteError['code'],
  message = /\w/,
): Promise<void> {
  await expect(operation).rejects.toBeInstanceOf(TorteError);
  await expect(operation).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
}
