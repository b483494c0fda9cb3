#ifndef LAZY_ZMQ_H
#define LAZY_ZMQ_H

#include <stdbool.h>

/* Must succeed before libqrmi is called. */
bool lazy_zmq_load(void);

#endif
