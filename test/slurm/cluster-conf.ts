import { randomInt } from "node:crypto";
import { createServer, type Server } from "node:net";

/** Enough for 28 nodes. */
const BLOCK = 32;

function listen(port: number) {
  return new Promise<Server | undefined>((resolve) => {
    const server = createServer().unref();
    server.once("error", () => resolve(undefined)).listen(port, "127.0.0.1", () => resolve(server));
  });
}

const close = (server?: Server) => new Promise((resolve) => (server ? server.close(resolve) : resolve(undefined)));

/** Ports below the ephemeral range. Listening on the first of a block keeps other clusters out of the rest. */
export async function claimPorts() {
  for (;;) {
    const first = BLOCK * randomInt(400, 1000);
    const claim = await listen(first);
    if (!claim) continue;
    const probes = await Promise.all(Array.from({ length: BLOCK - 1 }, (_, index) => listen(first + 1 + index)));
    await Promise.all(probes.map(close));
    if (probes.every(Boolean)) {
      return {
        controller: first + 1,
        accounting: first + 2,
        database: first + 3,
        node: (index: number) => first + 4 + index,
        release: () => close(claim),
      };
    }
    await close(claim);
  }
}

export type Ports = Awaited<ReturnType<typeof claimPorts>>;

export interface Layout {
  folder: string;
  mungeSocket: string;
  ports: Ports;
  nodes: string[];
}

/** A key in `extra` replaces ours, and a `NodeName=DEFAULT` line there holds for every node. */
export function slurmConf({ folder, mungeSocket, ports, nodes }: Layout, accounting: boolean, extra: string) {
  const settings = {
    ClusterName: "test",
    SlurmctldHost: "localhost(127.0.0.1)",
    SlurmctldPort: ports.controller,
    CommunicationParameters: "NoCtldInAddrAny,NoInAddrAny",
    SlurmUser: "root",
    // A requeued job waits until its old credential has expired.
    AuthInfo: `socket=${mungeSocket},cred_expire=10`,
    StateSaveLocation: `${folder}/state/controller`,
    SlurmdSpoolDir: `${folder}/state/%n`,
    SlurmctldPidFile: `${folder}/state/slurmctld.pid`,
    SlurmdPidFile: `${folder}/state/%n.pid`,
    SlurmctldLogFile: `${folder}/log/slurmctld.log`,
    SlurmdLogFile: `${folder}/log/%n.log`,
    PlugStackConfig: `${folder}/plugstack.conf`,
    JobCompType: "jobcomp/filetxt",
    JobCompLoc: `${folder}/log/jobs.txt`,
    MailProg: "/bin/true",
    ProctrackType: "proctrack/linuxproc",
    TaskPlugin: "task/none",
    SelectType: "select/cons_tres",
    SelectTypeParameters: "CR_CPU",
    SlurmdParameters: "config_overrides",
    SchedulerParameters: "batch_sched_delay=0,sched_interval=1,sched_min_interval=0,bf_interval=1",
    ReturnToService: 2,
    KillWait: 2,
    ...(accounting && {
      AccountingStorageType: "accounting_storage/slurmdbd",
      AccountingStorageHost: "127.0.0.1",
      AccountingStoragePort: ports.accounting,
      AccountingStoragePass: mungeSocket,
    }),
  };
  const kept = Object.entries(settings).filter(([key]) => !new RegExp(`^\\s*${key}=`, "im").test(extra));
  return [
    ...kept.map(([key, value]) => `${key}=${value}`),
    "NodeName=DEFAULT CPUs=4 RealMemory=16000",
    extra,
    ...nodes.map((name, at) => `NodeName=${name} NodeHostname=localhost NodeAddr=127.0.0.1 Port=${ports.node(at)}`),
    "PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP\n",
  ].join("\n");
}

export function slurmdbdConf({ folder, mungeSocket, ports }: Layout, password: string) {
  return `AuthInfo=socket=${mungeSocket}
CommunicationParameters=NoInAddrAny
DbdHost=localhost
DbdPort=${ports.accounting}
SlurmUser=root
PidFile=${folder}/state/slurmdbd.pid
LogFile=${folder}/log/slurmdbd.log
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort=${ports.database}
StorageUser=slurm
StoragePass=${password}
`;
}
