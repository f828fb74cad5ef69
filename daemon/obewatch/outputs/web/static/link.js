// The connection to the daemon. Silence counts as loss: a frozen daemon closes no socket.

const SILENCE_MS = 3000;
const GIVE_UP_MS = 8000;
const RETRY_MS = 1000;

export function connect({ wanted, onFrame, onLoss }) {
  const address = new URL("ui/push", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const socket = new WebSocket(address);
  let timers = [];

  function watch() {
    timers.forEach(clearTimeout);
    timers = [setTimeout(onLoss, SILENCE_MS), setTimeout(retry, GIVE_UP_MS)];
  }

  function retry() {
    timers.forEach(clearTimeout);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    setTimeout(connect, RETRY_MS, { wanted, onFrame, onLoss });
    onLoss();
  }

  const ask = () => socket.send(wanted() ?? "");
  socket.onopen = ask;
  socket.onclose = retry;
  socket.onmessage = ({ data }) => {
    onFrame(JSON.parse(data)); // if this throws, the page is out of date and must say so
    watch();
    ask();
  };
  watch();
}
