package dev.craid.node;

import com.sun.management.ThreadMXBean;
import dev.craid.array.ArrayHost;
import dev.craid.array.session.NodeConfig;
import dev.craid.cluster.fence.Unfencing;
import dev.craid.disk.IoLoops;
import dev.craid.disk.open.Disks;
import dev.craid.nbd.server.NbdLimits;
import dev.craid.nbd.server.NbdOptions;
import dev.craid.nbd.server.NbdServer;
import dev.craid.node.Listeners.Listener;
import dev.craid.node.admin.AdminService;
import dev.craid.node.http.HttpServer;
import dev.craid.node.http.Page;
import dev.craid.node.status.StatusPage;
import dev.craid.support.error.Refusal;
import dev.craid.support.time.Clock;
import dev.craid.support.tls.TlsFiles;
import io.grpc.netty.GrpcSslContexts;
import io.micrometer.core.instrument.FunctionCounter;
import io.micrometer.core.instrument.binder.jvm.JvmMemoryMetrics;
import io.micrometer.core.instrument.binder.jvm.JvmThreadMetrics;
import io.micrometer.core.instrument.binder.system.FileDescriptorMetrics;
import io.micrometer.core.instrument.binder.system.ProcessorMetrics;
import io.micrometer.core.instrument.binder.system.UptimeMetrics;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import io.netty.handler.ssl.SslContext;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Starts a node's parts in order, and stops them in reverse. */
public final class NodeProcess implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(NodeProcess.class);
  private static final String PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8";

  private final NodeSettings settings;
  private final Deque<Runnable> stops = new ArrayDeque<>();
  private boolean closed;
  private volatile boolean serving;

  public NodeProcess(NodeSettings settings) {
    this.settings = settings;
  }

  /** Refuses what is wrong whatever else runs here. Opens no port and no disk. */
  public static void check(NodeSettings settings) throws IOException {
    Path tlsDir = settings.tlsDir();
    Listeners.checkAddresses(listeners(settings), settings.insecure() || tlsDir != null);
    if (tlsDir != null) {
      var _ = TlsFiles.server(tlsDir);
    }
  }

  private static List<Listener> listeners(NodeSettings settings) {
    return List.of(
        new Listener("--nbd", settings.nbd()),
        new Listener("--admin", settings.admin()),
        new Listener("--http", settings.http()));
  }

  /** Returns once NBD clients are served. Close it even if this fails. */
  public void start() throws IOException, InterruptedException {
    Path tlsDir = settings.tlsDir();
    check(settings);
    Listeners.probe(listeners(settings));
    SslContext tls = tlsDir == null ? null : TlsFiles.server(tlsDir).build();
    SslContext grpcTls =
        tlsDir == null ? null : GrpcSslContexts.configure(TlsFiles.server(tlsDir)).build();

    var metrics = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
    var loops = new IoLoops(settings.loops(), settings.transport(), settings.poll());
    onClose(loops::close);
    NodeConfig config = settings.arrays();
    var disks = new Disks(loops, config.cache(), settings.iscsi(), config.name());
    Unfencing.run(config.fence(), config.name(), config.devices(), disks);
    var host = new ArrayHost(settings.arrays(), Clock.SYSTEM, loops, disks, metrics);
    onClose(host::close);

    // These come first, because the arrays may wait for a fence that the operator must vouch for.
    BooleanSupplier ready = () -> serving && host.isReady();
    var admin =
        new AdminServer(settings.admin(), grpcTls, new AdminService(host), ready, host.clock());
    onClose(admin::close);
    var http = new HttpServer(settings.http(), tls, pages(host, metrics, ready), host.clock());
    onClose(http::close);

    host.start();
    addProcessMetrics(metrics);
    var options =
        new NbdOptions(
            tls, _ -> settings.readOnly(), NbdLimits.defaults(), host::peerExport, host.clock());
    NbdServer nbd = NbdServer.start(loops, settings.nbd(), host::exports, options, metrics);
    onClose(nbd::close);
    serving = true;
    admin.refreshHealth();
    LOG.info(
        "Node {} serves NBD on {}, admin on {} and HTTP on {} ({}{})",
        settings.arrays().name(),
        Listeners.text(settings.nbd()),
        Listeners.text(settings.admin()),
        Listeners.text(settings.http()),
        settings.transport().name().toLowerCase(Locale.ROOT),
        tls == null ? "" : ", TLS");
  }

  private static Map<String, Supplier<Page>> pages(
      ArrayHost host, PrometheusMeterRegistry metrics, BooleanSupplier ready) {
    var pages = new HashMap<>(StatusPage.pages(host, metrics));
    pages.put("/metrics", () -> new Page(200, PROMETHEUS_TEXT, metrics.scrape()));
    pages.put("/healthz", () -> Page.text(200, "alive"));
    pages.put(
        "/readyz",
        () ->
            ready.getAsBoolean()
                ? Page.text(200, "ready")
                : Page.text(503, "not ready; 'craid status' says why"));
    return pages;
  }

  private static void addProcessMetrics(PrometheusMeterRegistry metrics) {
    new JvmMemoryMetrics().bindTo(metrics);
    new JvmThreadMetrics().bindTo(metrics);
    new FileDescriptorMetrics().bindTo(metrics);
    new ProcessorMetrics().bindTo(metrics);
    new UptimeMetrics().bindTo(metrics);
    if (ManagementFactory.getThreadMXBean() instanceof ThreadMXBean threads) {
      FunctionCounter.builder(
              "jvm.gc.memory.allocated", threads, ThreadMXBean::getTotalThreadAllocatedBytes)
          .description("Heap allocated since the start")
          .baseUnit("bytes")
          .register(metrics);
    }
  }

  private synchronized void onClose(Runnable stop) throws Refusal {
    if (closed) {
      stop.run();
      throw Refusal.unavailable("the node is stopping");
    }
    stops.push(stop);
  }

  /** Leaves cleanly. May be called while {@link #start} runs. */
  @Override
  public synchronized void close() {
    boolean wasServing = serving;
    closed = true;
    serving = false;
    while (!stops.isEmpty()) {
      stops.pop().run();
    }
    if (wasServing) {
      LOG.info("Node {} has stopped", settings.arrays().name());
    }
  }
}
