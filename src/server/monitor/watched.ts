import type { Broker } from "../../broker/broker.js";
import type { Cluster } from "../../slurm/cluster.js";
import type { Follower } from "../../slurm/follower.js";
import type { Store } from "../../store/store.js";
import type { Descriptors } from "../descriptors.js";
import type { Identities } from "../identities.js";
import type { Listener } from "../listener.js";
import type { Reloader } from "../reload.js";
import type { Requests } from "../requests.js";

/** The parts of a running service that the monitor reads. */
export interface Watched {
  readonly broker: Broker;
  readonly store: Store;
  readonly requests: Pick<Requests, "open" | "onAnswer">;
  readonly identities: Pick<Identities, "peers">;
  readonly listener: Pick<Listener, "isReachable" | "isConnected">;
  readonly descriptors: Pick<Descriptors, "hasRoomForClient">;
  readonly reloader: Pick<Reloader, "outcomes">;
  readonly cluster: Pick<Cluster, "answeredAt"> | undefined;
  readonly slurm: Pick<Follower, "site"> | undefined;
}
