/* What runs as root on a compute node. A failure is only recorded, as a problem. */
#ifndef NODE_H
#define NODE_H

#include <slurm/spank.h>

/* The first asks for the job's lease, and the second gives it to the step. */
void node_acquire(spank_t spank, int count, char **arguments);
void node_await_lease(spank_t spank);

/* Tells the service that the job may have ended, so that its lease is free before its licences are. */
void node_release(spank_t spank, int count, char **arguments);

#endif
