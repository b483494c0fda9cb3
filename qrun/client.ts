import { Client } from "../src/client/client.js";

export async function withClient<T>(command: string, work: (client: Client) => Promise<T>): Promise<T> {
  const client = new Client({ name: `qrun ${command}` });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
