/* What runs as root on a compute node. A failure is only recorded, as a problem. */
#ifndef NODE_H
#define NODE_H

#include <slurm/spank.h>

/* Gives a step the job's lease. */
void node_acquire(spank_t spank, int count, char **arguments);

/* Tells the service that the job may have ended, so that its lease is free before its licences are. */
void node_release(spank_t spank, int count, char **arguments);

#endif
