#include "connection.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <zmq.h>

/* In place of -1, with which libzmq tears the socket's pipe down and drops an answer that has already come. */
enum { NEVER_MS = 1000 * 1000 * 1000 };

enum { PROGRESS = ZMQ_EVENT_CONNECTED | ZMQ_EVENT_HANDSHAKE_SUCCEEDED };
enum { LOSS = ZMQ_EVENT_CONNECT_RETRIED | ZMQ_EVENT_DISCONNECTED };

static bool set_number(void *socket, int option, int value) {
  return zmq_setsockopt(socket, option, &value, sizeof value) == 0;
}

static bool set_text(void *socket, int option, const char *value) {
  return zmq_setsockopt(socket, option, value, strlen(value)) == 0;
}

static bool set_mechanism(void *socket, const struct qrmi_endpoint *endpoint, const char *routing_id) {
  /* The password ties the uid that the kernel gives the service to this routing id. */
  if (!endpoint->is_tcp)
    return set_text(socket, ZMQ_PLAIN_USERNAME, "qrmi") && set_text(socket, ZMQ_PLAIN_PASSWORD, routing_id);

  char public_key[41], secret_key[41];
  return zmq_curve_keypair(public_key, secret_key) == 0 &&
         zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, endpoint->key, sizeof endpoint->key) == 0 &&
         zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, public_key, sizeof public_key) == 0 &&
         zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, secret_key, sizeof secret_key) == 0 &&
         set_number(socket, ZMQ_IPV6, strchr(endpoint->address, '[') != NULL) &&
         set_number(socket, ZMQ_TCP_KEEPALIVE, 1);
}

static bool watch(struct qrmi_connection *connection, void *context) {
  /* A closed socket gives up its address only later. */
  static _Atomic unsigned long count;
  char address[48];
  snprintf(address, sizeof address, "inproc://monitor-%lu", count++);
  connection->monitor = zmq_socket(context, ZMQ_PAIR);
  return connection->monitor && zmq_socket_monitor(connection->socket, address, PROGRESS | LOSS) == 0 &&
         zmq_connect(connection->monitor, address) == 0;
}

bool qrmi_connection_open(struct qrmi_connection *connection, void *context, const struct qrmi_endpoint *endpoint,
                          const char *routing_id, struct qrmi_failure *failure) {
  void *socket = zmq_socket(context, ZMQ_DEALER);
  *connection = (struct qrmi_connection){.socket = socket};
  if (socket && set_number(socket, ZMQ_LINGER, 0) && set_number(socket, ZMQ_RECONNECT_IVL, NEVER_MS) &&
      set_text(socket, ZMQ_ROUTING_ID, routing_id) && set_mechanism(socket, endpoint, routing_id) &&
      watch(connection, context) && zmq_connect(socket, endpoint->address) == 0)
    return true;
  qrmi_fail(failure, "service_unavailable", "cannot connect to %s: %s.", endpoint->address, zmq_strerror(errno));
  qrmi_connection_close(connection);
  return false;
}

/* Takes the first frame of a message that has come, and drops the others. */
static bool take(void *socket, zmq_msg_t *first) {
  zmq_msg_init(first);
  if (zmq_msg_recv(first, socket, ZMQ_DONTWAIT) < 0) return false;
  for (int more = zmq_msg_more(first); more;) {
    zmq_msg_t rest;
    zmq_msg_init(&rest);
    more = zmq_msg_recv(&rest, socket, ZMQ_DONTWAIT) >= 0 && zmq_msg_more(&rest);
    zmq_msg_close(&rest);
  }
  return true;
}

bool qrmi_connection_is_up(struct qrmi_connection *connection) {
  if (!connection->socket) return false;
  for (zmq_msg_t frame; take(connection->monitor, &frame);) {
    uint16_t event;
    memcpy(&event, zmq_msg_data(&frame), sizeof event);
    zmq_msg_close(&frame);
    if (event & LOSS) return false;
    connection->was_accepted = true;
    if (event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) connection->has_shaken_hands = true;
  }
  return true;
}

bool qrmi_connection_send(struct qrmi_connection *connection, const char *header) {
  return zmq_send(connection->socket, header, strlen(header), ZMQ_DONTWAIT) >= 0;
}

json_t *qrmi_connection_receive(struct qrmi_connection *connection, qrmi_deadline deadline) {
  zmq_pollitem_t sockets[] = {{.socket = connection->socket, .events = ZMQ_POLLIN},
                              {.socket = connection->monitor, .events = ZMQ_POLLIN}};
  for (int left; (left = qrmi_ms_until(deadline)) > 0;) {
    zmq_msg_t frame;
    if (take(connection->socket, &frame)) {
      json_t *header = json_loadb(zmq_msg_data(&frame), zmq_msg_size(&frame), JSON_ALLOW_NUL, NULL);
      zmq_msg_close(&frame);
      if (header) return header;
    } else if (!qrmi_connection_is_up(connection) || (zmq_poll(sockets, 2, left) < 0 && errno != EINTR)) {
      break;
    }
  }
  return NULL;
}

void qrmi_connection_close(struct qrmi_connection *connection) {
  if (connection->socket) {
    /* An event for a monitor that has gone would block libzmq's thread for good. */
    zmq_socket_monitor(connection->socket, NULL, 0);
    zmq_close(connection->socket);
  }
  if (connection->monitor) zmq_close(connection->monitor);
  connection->socket = connection->monitor = NULL;
}
