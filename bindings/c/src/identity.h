#ifndef QRMI_IDENTITY_H
#define QRMI_IDENTITY_H

#include "endpoint.h"

enum { QRMI_ROUTING_ID_DIGITS = 24 };

/* The id is a secret: whoever knows it can take the connection's place. */
bool qrmi_make_routing_id(char id[static QRMI_ROUTING_ID_DIGITS + 1], struct qrmi_failure *failure);

/* A munge credential that only this service takes, and only from this routing id. The caller frees it. */
char *qrmi_make_credential(const char *munge_socket, const struct qrmi_endpoint *endpoint, const char *routing_id,
                           struct qrmi_failure *failure);

#endif
