#ifndef SUBMIT_H
#define SUBMIT_H

#include <slurm/spank.h>
#include <stdbool.h>

/* In srun, sbatch and salloc: has the service check the request, and puts its plan where Slurm carries it along. */
bool submit_plan(spank_t spank, int count, char **arguments);

#endif
