/* A job's variables: in srun, sbatch and salloc they are the process's own, and on a node Slurm keeps them. */
#ifndef ENVIRONMENT_H
#define ENVIRONMENT_H

#include <jansson.h>
#include <slurm/spank.h>

#include "settings.h"

/* What the service planned for the job, or "" if that is no lease. Names that begin with SLURM survive any --export. */
#define REQUEST_VARIABLE "SLURM_QPU_REQUEST"
/* Those of the job's QPUs that one step has asked for. */
#define STEP_VARIABLE "SLURM_QPU_STEP"
/* The container, as qrmi-step.js has encoded it. */
#define CONTAINER_VARIABLE "SLURM_QRMI_CONTAINER"

/* Of job control: slurmctld sees these names, an epilog has SPANK_ before them, and a batch script SLURM_SPANK_. */
#define LICENSES_CONTROL "QPU_LICENSES"
#define REQUEST_CONTROL "QPU_REQUEST"
#define CONTAINER_CONTROL "QRMI_CONTAINER"

const char *environment_get(char **environment, const char *name);

bool environment_set(spank_t spank, const char *name, const char *value);

bool environment_set_control(spank_t spank, const char *name, const char *value);

/* Tells the job's programs where the service is. */
bool environment_set_service(spank_t spank, const struct settings *settings);

/* Sets all that is in the `environment` of a result. */
bool environment_set_from(spank_t spank, const struct settings *settings, const json_t *result);

/* Removes this process's variables whose names begin so. One that ends in = is a whole name. */
void environment_forget(const char *prefix);

#endif
