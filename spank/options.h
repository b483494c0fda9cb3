/* What the user typed. The service makes sense of it. */
#ifndef OPTIONS_H
#define OPTIONS_H

#include <jansson.h>
#include <slurm/spank.h>

void options_register(spank_t spank);

/* The values of --qpu in all its spellings, in order. NULL if there are none. */
json_t *options_qpus(void);

const char *options_mode(void);

/* One of Slurm's own options of this srun, sbatch or salloc, which the caller frees. NULL if unset or out of reach. */
char *options_of_slurm(const char *name);

#endif
