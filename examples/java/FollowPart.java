// Keeps one part of a graph current with Apache Kafka's Java client, from docs/reference/records.md alone.
//
//     java -cp 'lib/*' FollowPart.java HOST:PORT NAME PART

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.zip.CRC32;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

public class FollowPart {
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final byte[] SHARD = {'0'};

    /** The part: each edge's key, and its value with src, dst, label and props. */
    private final Map<ByteBuffer, JsonNode> edges = new HashMap<>();
    private int checksum;  // an int wraps modulo 2^32, as the commit's sum does

    public static void main(String[] args) throws IOException {
        if (args.length != 3) {
            System.err.println("Usage: FollowPart HOST:PORT NAME PART");
            System.exit(2);
        }
        int number = Integer.parseInt(args[2]);
        try (Log commits = new Log(args[0], args[1] + ".commits");
                Log records = new Log(args[0], args[1] + ".part-" + number)) {
            FollowPart part = new FollowPart();
            // Compaction may have thinned out what older commits cover, so begin at the newest.
            JsonNode commit = null;
            for (long end = commits.end(); commit == null || commits.hasBefore(end); ) {
                commit = nextCommit(commits);
            }
            for (; ; commit = nextCommit(commits)) {
                if (number >= commit.get("parts").size()) {
                    System.out.printf("commit %d has no part %d%n", commit.get("number").asLong(), number);
                    return;
                }
                part.advance(records, commit.get("parts").get(number));
                // Here `edges` is exactly the part at this commit: hand it to your own code.
                System.out.printf("commit %d: %d edges%n", commit.get("number").asLong(), part.edges.size());
            }
        }
    }

    private static JsonNode nextCommit(Log commits) throws IOException {
        ConsumerRecord<byte[], byte[]> record;
        do {
            record = commits.next();
        } while (!Arrays.equals(record.key(), SHARD));
        JsonNode commit = JSON.readTree(record.value());
        if (commit.get("version").asInt() != 1) {
            throw new IllegalStateException("The commit record has a newer format.");
        }
        if (commit.get("settings").path("shards").asInt(1) > 1) {
            throw new IllegalStateException("The graph has several shards. docs/reference/records.md says how to read it.");
        }
        return commit;
    }

    private void advance(Log records, JsonNode stated) throws IOException {
        while (records.hasBefore(stated.get("offset").asLong())) {
            ConsumerRecord<byte[], byte[]> record = records.next();
            ByteBuffer key = ByteBuffer.wrap(record.key());
            CRC32 crc = new CRC32();
            crc.update(record.key());
            if (edges.remove(key) != null) {
                checksum -= (int) crc.getValue();
            }
            if (record.value() != null) {
                edges.put(key, JSON.readTree(record.value()));
                checksum += (int) crc.getValue();
            }
        }
        if (edges.size() != stated.get("edges").asLong() || checksum != (int) stated.get("checksum").asLong()) {
            throw new IllegalStateException("The part is not what the commit says. Start again.");
        }
    }

    /** One topic's committed records, from its beginning. */
    private static final class Log implements AutoCloseable {
        private final KafkaConsumer<byte[], byte[]> consumer;
        private final TopicPartition partition;
        private final Deque<ConsumerRecord<byte[], byte[]>> waiting = new ArrayDeque<>();

        Log(String bootstrap, String topic) {
            Map<String, Object> settings = Map.of(
                    "bootstrap.servers", bootstrap,
                    "isolation.level", "read_committed",  // not the Java client's default
                    "auto.offset.reset", "earliest",
                    "allow.auto.create.topics", false);
            consumer = new KafkaConsumer<>(settings, new ByteArrayDeserializer(), new ByteArrayDeserializer());
            if (consumer.partitionsFor(topic).isEmpty()) {
                throw new IllegalArgumentException("There is no topic " + topic + ".");
            }
            partition = new TopicPartition(topic, 0);
            consumer.assign(List.of(partition));
        }

        long end() {
            return consumer.endOffsets(List.of(partition)).get(partition);
        }

        /** Offsets have gaps, so the consumer's position may pass `end` with no record. */
        boolean hasBefore(long end) {
            while (waiting.isEmpty() && consumer.position(partition) < end) {
                consumer.poll(Duration.ofMillis(100)).forEach(waiting::add);
            }
            return !waiting.isEmpty() && waiting.peek().offset() < end;
        }

        ConsumerRecord<byte[], byte[]> next() {
            hasBefore(Long.MAX_VALUE);
            return waiting.remove();
        }

        @Override
        public void close() {
            consumer.close();
        }
    }
}
