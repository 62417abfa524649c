// HDFS and YARN in one process, on loopback. It writes a client's settings to DIR/conf, and runs until killed.
// Usage: java -cp JARS MiniCluster.java DIR
import java.io.File;
import java.io.FileOutputStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.MiniYARNCluster;

public class MiniCluster {
    public static void main(String[] arguments) throws Exception {
        Thread.currentThread().setUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
        });
        Configuration settings = new YarnConfiguration();
        for (String service : new String[] {"resourcemanager", "nodemanager"}) {
            settings.set("yarn." + service + ".bind-host", "127.0.0.1");
            settings.set("yarn." + service + ".hostname", "127.0.0.1");
        }
        settings.set("yarn.nodemanager.vmem-check-enabled", "false");
        settings.set("yarn.nodemanager.disk-health-checker.enable", "false");
        settings.set("yarn.scheduler.capacity.root.queues", "default");
        settings.set("yarn.scheduler.capacity.root.default.capacity", "100");
        settings.set("yarn.scheduler.capacity.maximum-am-resource-percent", "1");
        settings.set("yarn.minicluster.yarn.nodemanager.resource.memory-mb", "8192");
        MiniDFSCluster hdfs = new MiniDFSCluster.Builder(settings, new File(arguments[0], "hdfs")).build();
        settings.set("fs.defaultFS", hdfs.getURI().toString());
        MiniYARNCluster yarn = new MiniYARNCluster("truend", 1, 1, 1);
        yarn.init(settings);
        yarn.start();
        yarn.waitForNodeManagersToConnect(60_000);
        try (FileOutputStream file = new FileOutputStream(new File(arguments[0], "conf/core-site.xml"))) {
            Configuration client = new Configuration(false);
            client.set("fs.defaultFS", hdfs.getURI().toString());
            client.writeXml(file);
        }
        try (FileOutputStream file = new FileOutputStream(new File(arguments[0], "conf/yarn-site.xml"))) {
            // The mini cluster's own map of racks is a class that only it has.
            yarn.getConfig().set("net.topology.node.switch.mapping.impl", "org.apache.hadoop.net.ScriptBasedMapping");
            yarn.getConfig().writeXml(file);
        }
        System.out.println("The cluster is up.");
        Thread.sleep(Long.MAX_VALUE);
    }
}
