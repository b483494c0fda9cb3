/* --environment, --venv and pyxis's flags. qrmi-step.js makes sense of them, and starts the containers. */
#ifndef CONTAINER_H
#define CONTAINER_H

#include <slurm/spank.h>
#include <stdbool.h>

void container_register(spank_t spank, int count, char **arguments);

/* In srun, sbatch and salloc: has the flags checked, and puts what they come to where Slurm carries it along. */
bool container_plan(spank_t spank, int count, char **arguments, bool is_of_enclosing_job);

/* In a task: has Slurm run qrmi-step.js in the command's place, after its prologs and with its limits. */
bool container_enter(spank_t spank, int count, char **arguments);

#endif
