// Unary calls to whichever Master a session is using.

import type { Access } from '../auth/access';
import { asRole, callUnary, openClient, type UnaryMethod } from './client';
import { MasterClient } from '../messages';
import type { Role } from '../auth/tokens';

export class MasterCalls {
  private current?: { address: string; client: MasterClient };

  constructor(
    private readonly session: { readonly address: string },
    private readonly access: Access,
    private readonly role: Role,
  ) {}

  call<Request, Response>(
    method: (client: MasterClient) => UnaryMethod<Request, Response>,
    request: Request,
    timeoutMs: number,
  ): Promise<Response> {
    const { address } = this.session;
    if (this.current?.address !== address) {
      this.close();
      const { access, role } = this;
      this.current = {
        address,
        client: openClient(MasterClient, address, access, asRole(access, role)),
      };
    }
    const { client } = this.current;
    return callUnary(`the Master at ${address}`, method(client), request, timeoutMs);
  }

  close(): void {
    this.current?.client.close();
    this.current = undefined;
  }
}
