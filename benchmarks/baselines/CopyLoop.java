// The bare copy loop of bare.py, on Apache Kafka's own Java client, with the same client settings.
//
//     java -cp JARS CopyLoop BOOTSTRAP SOURCE NAME K EVENTS BATCH

import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;

public class CopyLoop {
    public static void main(String[] args) {
        String bootstrap = args[0], name = args[2];
        var source = new TopicPartition(args[1], 0);
        var parts = new String[Integer.parseInt(args[3])];
        int left = Integer.parseInt(args[4]), batch = Integer.parseInt(args[5]);
        for (int part = 0; part < parts.length; part++) {
            parts[part] = name + ".part-" + part;
        }
        Map<String, Object> reading = Map.of(
                "bootstrap.servers", bootstrap, "group.id", name, "isolation.level", "read_committed",
                "enable.auto.commit", false, "max.poll.records", batch, "fetch.max.bytes", 8 << 20);
        Map<String, Object> writing = Map.of(
                "bootstrap.servers", bootstrap, "transactional.id", name, "compression.type", "lz4",
                "linger.ms", 20, "batch.size", 1_000_000, "retry.backoff.ms", 5);
        try (var consumer = new KafkaConsumer<>(reading, new ByteArrayDeserializer(), new ByteArrayDeserializer());
                var producer = new KafkaProducer<>(writing, new ByteArraySerializer(), new ByteArraySerializer())) {
            producer.initTransactions();
            consumer.assign(List.of(source));
            consumer.seek(source, 0);
            while (left > 0) {
                producer.beginTransaction();
                for (int goal = Math.max(left - batch, 0); left > goal; ) {
                    for (var record : consumer.poll(Duration.ofSeconds(1))) {
                        producer.send(new ProducerRecord<>(parts[left-- % parts.length], 0, record.key(), record.value()));
                    }
                }
                var offsets = Map.of(source, new OffsetAndMetadata(consumer.position(source)));
                producer.sendOffsetsToTransaction(offsets, consumer.groupMetadata());
                producer.commitTransaction();
            }
        }
    }
}
