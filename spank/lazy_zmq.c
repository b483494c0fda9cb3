/*
 * libzmq brings more than a dozen libraries with it, which every srun, step and epilog of the cluster would spend
 * milliseconds on loading. So the plugin is not linked with it, and libqrmi's calls go through these functions.
 */
#include "lazy_zmq.h"

#include <dlfcn.h>
#include <zmq.h>

#include "problem.h"

static void *library;

bool lazy_zmq_load(void) {
  library = dlopen("libzmq.so.5", RTLD_LAZY | RTLD_LOCAL);
  return library || problem_set("tell your admin that ZeroMQ cannot be loaded: %s.", dlerror());
}

#define FORWARD(type, name, parameters, arguments) \
  type name parameters { return (__extension__(__typeof__(name) *) dlsym(library, #name)) arguments; }

FORWARD(void *, zmq_ctx_new, (void), ())
FORWARD(int, zmq_ctx_term, (void *context), (context))
FORWARD(void *, zmq_socket, (void *context, int kind), (context, kind))
FORWARD(int, zmq_setsockopt, (void *socket, int option, const void *value, size_t size), (socket, option, value, size))
FORWARD(int, zmq_socket_monitor, (void *socket, const char *address, int events), (socket, address, events))
FORWARD(int, zmq_connect, (void *socket, const char *address), (socket, address))
FORWARD(int, zmq_close, (void *socket), (socket))
FORWARD(int, zmq_send, (void *socket, const void *data, size_t size, int flags), (socket, data, size, flags))
FORWARD(int, zmq_poll, (zmq_pollitem_t *items, int count, long ms), (items, count, ms))
FORWARD(int, zmq_msg_init, (zmq_msg_t *frame), (frame))
FORWARD(int, zmq_msg_recv, (zmq_msg_t *frame, void *socket, int flags), (frame, socket, flags))
FORWARD(int, zmq_msg_more, (const zmq_msg_t *frame), (frame))
FORWARD(void *, zmq_msg_data, (zmq_msg_t *frame), (frame))
FORWARD(size_t, zmq_msg_size, (const zmq_msg_t *frame), (frame))
FORWARD(int, zmq_msg_close, (zmq_msg_t *frame), (frame))
FORWARD(int, zmq_curve_keypair, (char *public_key, char *secret_key), (public_key, secret_key))
FORWARD(const char *, zmq_strerror, (int error), (error))
