import { Client } from "../src/client/client.js";
import type { Replies } from "../src/protocol/replies.js";
import type { Operation, Request } from "../src/protocol/requests.js";

export async function withClient<T>(command: string, work: (client: Client) => Promise<T>): Promise<T> {
  const client = new Client({ name: `qrun ${command}` });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

/** One request, on a connection of its own. */
export function ask<Op extends Operation>(op: Op, args: Request<Op>): Promise<Replies[Op]> {
  return withClient(op.replace(".", " "), async (client) => (await client.connection.call(op, args)).result);
}
