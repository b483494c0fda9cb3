/* One connection to the service. It never reconnects, as a new one must be authenticated before it carries requests. */
#ifndef QRMI_CONNECTION_H
#define QRMI_CONNECTION_H

#include <sys/socket.h>

#include "endpoint.h"
#include "message.h"

/* The service's address as the kernel reports it, by which a forked child knows the socket. */
struct qrmi_peer {
  struct sockaddr_storage address;
  socklen_t length;
};

struct qrmi_connection {
  void *socket;
  void *monitor;
  bool was_accepted;
  bool has_shaken_hands;
  /* To be trusted only if the connection is up. */
  struct qrmi_peer peer;
};

bool qrmi_connection_open(struct qrmi_connection *connection, void *context, const struct qrmi_endpoint *endpoint,
                          const char *routing_id, struct qrmi_failure *failure);

/* Whether it is open, and not known to be lost. */
bool qrmi_connection_is_up(struct qrmi_connection *connection);

/* `body` is the second frame, or NULL for none. */
bool qrmi_connection_send(struct qrmi_connection *connection, const char *header, const char *body);

/* Takes a message if one has come. */
bool qrmi_connection_receive(struct qrmi_connection *connection, struct qrmi_message *message);

/* Returns once there is a message or a change of state, once `bell` rings, or after `ms` unless that is -1. */
void qrmi_connection_wait(struct qrmi_connection *connection, int bell, int ms);

/* Drops what has not been sent. Safe to repeat. */
void qrmi_connection_close(struct qrmi_connection *connection);

#endif
