/* One connection to the service. It never reconnects, as a new one must be authenticated before it carries requests. */
#ifndef QRMI_CONNECTION_H
#define QRMI_CONNECTION_H

#include <jansson.h>

#include "deadline.h"
#include "endpoint.h"

struct qrmi_connection {
  void *socket;
  void *monitor;
  bool was_accepted;
  bool has_shaken_hands;
};

bool qrmi_connection_open(struct qrmi_connection *connection, void *context, const struct qrmi_endpoint *endpoint,
                          const char *routing_id, struct qrmi_failure *failure);

/* Whether it is open, and not known to be lost. */
bool qrmi_connection_is_up(struct qrmi_connection *connection);

bool qrmi_connection_send(struct qrmi_connection *connection, const char *header);

/* The next header that is JSON. NULL if the connection is lost or the deadline passes first. */
json_t *qrmi_connection_receive(struct qrmi_connection *connection, qrmi_deadline deadline);

/* Drops what has not been sent. Safe to repeat. */
void qrmi_connection_close(struct qrmi_connection *connection);

#endif
