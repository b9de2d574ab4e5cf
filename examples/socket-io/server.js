// Install socket.io before you run this example.
import { createServer } from 'node:http';
import { createClient } from 'hufu-client';
import { Server } from 'socket.io';

const hufu = createClient({ target: process.env.HUFU_GRPC_TARGET ?? '127.0.0.1:50051' });
const server = createServer();
const io = new Server(server);

io.use(async (socket, next) => {
  const { token, platform, fingerprint } = socket.handshake.auth;
  try {
    socket.data.watch = await hufu.watch({ token, device: { platform, fingerprint, ip: socket.handshake.address } });
  } catch (error) {
    return next(new Error(error.reason));
  }
  // A client that left during the check causes no further event.
  if (socket.conn.readyState !== 'open') socket.data.watch.close();
  next();
});

io.on('connection', (socket) => {
  const { principal, ended, close } = socket.data.watch;
  ended.addEventListener('abort', () => {
    socket.emit('ended', ended.reason.reason);
    socket.disconnect();
  });
  socket.on('disconnect', close);
  socket.emit('welcome', principal.account);
});

server.listen(process.env.PORT ?? 4000, '127.0.0.1', () => console.log(`Listening on port ${server.address().port}`));
